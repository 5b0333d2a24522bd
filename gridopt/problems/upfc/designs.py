"""Designs of UPFCs on one snapshot, and what they score."""

from dataclasses import dataclass, replace

import numpy as np

from gridopt.network.attributes import BASE_MVA
from gridopt.powerflow import newton, upfc
from gridopt.powerflow.ac_flows import loading
from gridopt.powerflow.circuit import DEAD, Circuit, TwoPorts
from gridopt.powerflow.newton import Jacobian, State

# A search needs less precision than a result (per unit of voltage), and gives its quick iteration this many steps.
SEARCH_TOLERANCE, MAX_QUICK_STEPS = 1e-7, 40


@dataclass(frozen=True)
class Designs:
    """Each array is over ([design,] line). A size of 0 is no device; `gamma` is in degrees."""

    size: np.ndarray
    r: np.ndarray
    gamma: np.ndarray

    @staticmethod
    def none(*shape: int) -> "Designs":
        return Designs(np.zeros(shape, dtype=int), np.zeros(shape), np.zeros(shape))

    def __getitem__(self, which: int | slice | np.ndarray | None) -> "Designs":
        return Designs(self.size[which], self.r[which], self.gamma[which])

    def where(self, keep: np.ndarray, other: "Designs") -> "Designs":
        return Designs(
            *(
                np.where(keep, mine, theirs)
                for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
            )
        )

    @property
    def source(self) -> np.ndarray:
        source, used = np.zeros(self.r.shape, dtype=complex), self.r > 0
        source[used] = self.r[used] * np.exp(self.gamma[used] * (1j * np.pi / 180))
        return source


@dataclass(frozen=True)
class Scores:
    """By design. The `objective` of one whose power flow fails is inf; an overloaded converter counts as congestion."""

    objective: np.ndarray
    congestion: np.ndarray
    within_ratings: np.ndarray  # the converters
    logarithm: np.ndarray  # (design, bus)

    def where(self, keep: np.ndarray, other: "Scores") -> "Scores":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Scores(*(np.where(keep, mine.T, theirs.T).T for mine, theirs in pairs))

    def __getitem__(self, which: np.ndarray) -> "Scores":
        return Scores(*(values[which] for values in vars(self).values()))


class AcGrid:
    """A snapshot with its state without devices, from which each line's limits and directions follow."""

    def __init__(
        self, circuit: Circuit, base: State, rating: np.ndarray, is_line: np.ndarray, count_cost: bool
    ) -> None:
        self.circuit, self.base = circuit, replace(base, jacobian=None)
        self.rating = np.where(is_line, rating, np.inf)  # transformers do not count
        near, far, sizes = base.voltage[circuit.start], base.voltage[circuit.end], np.arange(upfc.MAX_SIZE + 1)
        self.max_r = upfc.r_max(sizes, near[:, None], far[:, None], circuit.series.imag[:, None])
        self.leakage = upfc.leakage(sizes, self.max_r)
        self.price = upfc.investment(sizes) / 1e6 * count_cost
        currents = circuit.currents(circuit.two_ports(), base.voltage)
        self.base_loading, self._row = loading(currents, self.rating), np.arange(rating.size) * sizes.size
        runs_forward = circuit.powers(currents, base.voltage)[0].real >= 0
        self.against_flow = (np.where(runs_forward, 270, 90) - np.angle(near / far, deg=True)) % 360
        self.live = circuit.kind != DEAD
        self._jacobian: Jacobian | None = None

    def __getstate__(self) -> dict:
        return vars(self) | {"_jacobian": None}  # its factors cannot be pickled

    def at(self, circuit: Circuit, base: State, rating: np.ndarray) -> "AcGrid":
        """Another snapshot, with the limits that the devices were built for."""
        other = object.__new__(AcGrid)
        vars(other).update(
            vars(self),
            circuit=circuit,
            base=base,
            _jacobian=None,
            rating=np.where(np.isinf(self.rating), np.inf, rating),
        )
        return other

    def r_max(self, size: np.ndarray) -> np.ndarray:
        return self.max_r.ravel()[self._row + size]

    def of_sizes(self, size: np.ndarray) -> Designs:
        """The variant `system`: each device at its limit, against the flow."""
        return Designs(size, self.r_max(size), self.against_flow * (size > 0))

    def ports(self, designs: Designs) -> TwoPorts:
        return self.circuit.two_ports(designs.source, self.leakage.ravel()[self._row + designs.size])

    def score(self, designs: Designs, start: np.ndarray | None = None) -> Scores:
        """Many designs at once, all on the Jacobian without devices; Newton's method takes those that this fails on."""
        circuit, ports = self.circuit, self.ports(designs)
        if self._jacobian is None:
            self._jacobian = Jacobian(circuit, circuit.two_ports(), self.base.voltage)
            self._jacobian.prepare_for_many()
        logarithm = np.tile(self.base.logarithm, (len(designs.size), 1)) if start is None else start.copy()
        with np.errstate(all="ignore"):  # a design can diverge
            for _ in range(MAX_QUICK_STEPS):
                step = self._jacobian.step(circuit.drawn(ports, np.exp(logarithm)) - circuit.power)
                logarithm -= step
                sizes = np.abs(step.view(float)).max(axis=1)
                if not ((sizes > SEARCH_TOLERANCE) & (sizes < newton.LONGEST_STEP)).any():
                    break
        failed = ~(sizes <= SEARCH_TOLERANCE)
        for design in np.flatnonzero(failed).tolist():
            state = newton.solve(circuit, ports[design], self.base, restarts=False)
            logarithm[design], failed[design] = (
                state.logarithm if state.converged else self.base.logarithm,
                not state.converged,
            )
        scores = self.scored(designs, ports, logarithm)
        scores.objective[failed] = np.inf
        return scores

    def scored(self, designs: Designs, ports: TwoPorts, logarithm: np.ndarray) -> Scores:
        voltage = np.exp(logarithm)
        currents, magnitude = self.circuit.currents(ports, voltage), np.where(self.live, np.abs(voltage), 1)
        congestion = upfc.congestion(loading(currents, self.rating), magnitude)
        converter = np.abs(currents[..., 2, :]) * magnitude[..., self.circuit.start] * BASE_MVA
        beyond = np.maximum(converter / np.maximum(designs.size, 1) - 1 - upfc.CONVERTER_TOLERANCE, 0).sum(axis=-1)
        objective = self.price[designs.size].sum(axis=-1) + upfc.CONGESTION_WEIGHT * (congestion + beyond)
        return Scores(objective, congestion, beyond == 0, logarithm)


@dataclass(frozen=True)
class Restarts:
    """What a search leaves. `history` is over (step, restart), at the steps in `sweeps`."""

    designs: Designs  # the best of each restart
    scores: Scores
    sweeps: np.ndarray
    history: np.ndarray
    evaluations: int
    statistics: dict[str, np.ndarray]
