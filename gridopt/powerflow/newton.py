"""Newton's method on the logarithms of the voltages, which are ln|V| + j·angle."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridopt.powerflow.circuit import PQ, PV, Circuit, TwoPorts

# Power may be off by this much at any bus (per unit), and by round-off where the admittances are huge.
MISMATCH_TOLERANCE = 1e-9
MAX_ITERATIONS = 30
# A factorised Jacobian is kept for as long as each step leaves no more than this share of the mismatch.
GOOD_PROGRESS = 0.2
# Up to this many buses a dense inverse is faster than the sparse factors.
DENSE_BUSES = 250
# A step is shortened to change no magnitude or angle by more than this.
LONGEST_STEP = 0.8
# The equations also balance near zero voltage, where nothing flows. Below this (per unit) no grid operates.
COLLAPSED = 0.2


def _given(kind: np.ndarray) -> np.ndarray:
    """(bus, 2): whether P and Q are given. Where they are, the angle and the magnitude are free."""
    return np.column_stack([kind <= PV, kind == PQ])


def given_parts(circuit: Circuit) -> np.ndarray:
    """1 for each part of a flat view of complex powers that must balance."""
    return 1.0 * _given(circuit.kind).ravel()


class Jacobian:
    """Factorised at one state. Raises RuntimeError if it is singular."""

    def __init__(self, circuit: Circuit, ports: TwoPorts, voltage: np.ndarray) -> None:
        # Each term V_a·conj(y·V_b) rises with ln|V_a| and ln|V_b| by itself, and with the two angles by ±j times that.
        every, lines = np.arange(voltage.size), circuit.at_port.shape
        a = np.concatenate([*[circuit.at_port.ravel()] * 2, every])
        b = np.concatenate([*(np.broadcast_to(bus, lines).ravel() for bus in (circuit.start, circuit.end)), every])
        term = (
            voltage[a]
            * (np.concatenate([ports.of_start.ravel(), ports.of_end.ravel(), circuit.shunt]) * voltage[b]).conj()
        )
        reactive = np.concatenate([*[np.repeat([1, 1, 0], lines[1])] * 2, np.ones(voltage.size)])
        slopes = np.stack([term, term, 1j * term, -1j * term])
        columns = np.tile(np.stack([2 * a, 2 * b, 2 * a + 1, 2 * b + 1]), (2, 1)).ravel()
        rows = np.repeat([2 * a, 2 * a + 1], 4, axis=0).ravel()
        values = np.concatenate([slopes.real, slopes.imag * reactive]).ravel()
        given = _given(circuit.kind)
        self.kind, self._rows, self._columns = circuit.kind, np.flatnonzero(given), np.flatnonzero(given[:, ::-1])
        matrix = sparse.csr_array((values, (rows, columns)), shape=(2 * voltage.size,) * 2)
        self._factors = splu(matrix[self._rows][:, self._columns].tocsc())
        self._inverse: np.ndarray | None = None

    def prepare_for_many(self) -> None:
        if self.kind.size <= DENSE_BUSES:
            self._inverse = self.step(np.eye(2 * self.kind.size).view(complex)).view(float)

    def step(self, excess: np.ndarray) -> np.ndarray:
        """The change of the logarithms that makes the lines draw `excess` more; both over ([case,] bus)."""
        if self._inverse is not None:
            return (excess.view(float) @ self._inverse).view(complex)
        step = np.zeros(excess.view(float).shape)
        step[..., self._columns] = self._factors.solve(excess.view(float)[..., self._rows].T).T
        return step.view(complex)


@dataclass(frozen=True)
class State:
    """If it has not `converged`, this is the iterate that came nearest."""

    logarithm: np.ndarray
    mismatch: np.ndarray  # by bus
    converged: bool
    jacobian: Jacobian | None = None

    @property
    def voltage(self) -> np.ndarray:
        return np.exp(self.logarithm)

    @property
    def has_collapsed(self) -> bool:
        return bool(self.logarithm.real.min() < np.log(COLLAPSED))


def tolerance(circuit: Circuit) -> float:
    return max(MISMATCH_TOLERANCE, 1e-14 / np.abs(circuit.series).min(initial=1))


def solve(circuit: Circuit, ports: TwoPorts, near: State | None = None, restarts: bool = True) -> State:
    """From a state `near` by, if there is one; then, with `restarts`, from the DC angles and the network's voltages."""
    given, tries = _given(circuit.kind), []
    own = np.log(circuit.voltage)
    if near is not None:
        start = np.where(given[:, ::-1].ravel(), near.logarithm.view(float), own.view(float)).view(complex)
        same = near.jacobian is not None and np.array_equal(near.jacobian.kind, circuit.kind)
        tries.append(lambda: _iterate(circuit, ports, start, near.jacobian if same else None))
    tries.append(lambda: _iterate(circuit, ports, own.real + 1j * _dc_angles(circuit), None))
    tries.append(lambda: _iterate(circuit, ports, own, None))
    states = []
    for attempt in tries if restarts else tries[:1]:
        states.append(attempt())
        if states[-1].converged:
            return states[-1]
    return min(states, key=lambda state: np.abs(state.mismatch).max())


def _iterate(circuit: Circuit, ports: TwoPorts, logarithm: np.ndarray, jacobian: Jacobian | None) -> State:
    weights, limit, last = given_parts(circuit), tolerance(circuit), np.inf
    best = State(logarithm, np.full(logarithm.size, np.inf), False)
    for _ in range(MAX_ITERATIONS):
        voltage = np.exp(logarithm)
        mismatch = ((circuit.drawn(ports, voltage) - circuit.power).view(float) * weights).view(complex)
        if (size := np.abs(mismatch).max()) < np.abs(best.mismatch).max():
            best = State(logarithm, mismatch, bool(size <= limit), jacobian)
        if best.converged or not size < 1e12:
            break
        if jacobian is None or size > GOOD_PROGRESS * last:
            try:
                jacobian = Jacobian(circuit, ports, voltage)
            except RuntimeError:
                break
        step, last = jacobian.step(mismatch), size
        if not (longest := np.abs(step.view(float)).max()) < np.inf:
            break
        logarithm = logarithm - step * min(1.0, LONGEST_STEP / max(longest, 1e-300))
    return replace(best, converged=False) if best.has_collapsed else best


def _dc_angles(circuit: Circuit) -> np.ndarray:
    """They carry large phase shifts across their transformers. A surplus is taken for losses, spread over all buses."""
    lines, free, angles = np.arange(circuit.start.size), circuit.kind <= PV, np.angle(circuit.voltage)
    ends = (np.repeat([1.0, -1.0], lines.size), (np.tile(lines, 2), np.concatenate([circuit.start, circuit.end])))
    across = sparse.csr_array(ends, shape=(lines.size, free.size))
    pull = across.T * (1 / np.abs(circuit.series))
    power = circuit.power.real - max(circuit.power.real.mean(), 0)
    laplacian, driven = sparse.csr_array(pull @ across), power + pull @ np.angle(circuit.ratio0)
    if free.any():
        angles[free] = splu(laplacian[free][:, free].tocsc()).solve(
            driven[free] - laplacian[free][:, ~free] @ angles[~free]
        )
    return angles
