"""Where the blocks meet: the stored energy and the ramping units' output there, and the price of each."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import xarray as xr

from gridopt.model import GridModel
from gridopt.network import quantities
from gridopt.network.energy_limits import without_energy_limits
from gridopt.network.network import derived
from gridopt.network.units import RAMPS, Units, all_units, without_ramps
from gridopt.operations.horizon import coupled_length
from gridopt.operations.linked.coarse import CoarsePlan, coarse_plan, slow_storage
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.stretches import in_any_state, max_energy
from gridopt.operations.subproblem import Subproblem
from gridopt.operations.tasks import Runner
from gridopt.operations.totals import Totals
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Solution

# The window around a seam spans so many hours, and at least so many snapshots. Daily cycles forget its ends by then.
WINDOW_HOURS, MIN_WINDOW = 48.0, 8
# A horizon of up to this many blocks is one model. One with commitment rolls only where one MILP would be hopeless.
BLOCKS_AT_ONCE, COMMITTED_BLOCKS_AT_ONCE = 2, 4
# By the variable that a block ends with: the one that the next block begins with.
BEFORE = {"state_of_charge": "energy_before", "p": "p_before", "link_p": "link_p_before"}


@dataclass(frozen=True)
class Seam:
    """Arrays are by the name of a variable, over (scenario, member). A member that passes nothing on has NaN and 0."""

    position: int  # of the first snapshot after it. At 0, cyclic storage passes from the last snapshot to the first.
    window: int  # the number of snapshots from which it was estimated
    values: dict[str, np.ndarray]
    prices: dict[str, np.ndarray]

    @property
    def worth(self) -> float:
        return sum(float(np.nansum(self.prices[name] * values)) for name, values in self.values.items())


def first_window(data: xr.Dataset) -> int:
    hours = float(data.time_weight_stores.mean())
    return max(ceil(WINDOW_HOURS / hours) if hours > 0 else 0, MIN_WINDOW)


def block_length(spec: OperationSpec) -> int:
    data = spec.network.data
    return max(coupled_length(spec), first_window(data))


def is_long(spec: OperationSpec) -> bool:
    blocks = COMMITTED_BLOCKS_AT_ONCE if spec.decides_commitment else BLOCKS_AT_ONCE
    return spec.network.data.sizes["time"] > blocks * block_length(spec)


def _ramping(spec: OperationSpec) -> list[Units]:
    """Those whose output passes a seam. Committed units begin each block of the relaxation in any state."""
    data = spec.network.data
    return [] if spec.commits else [units for units in all_units(data) if units.has_ramps]


@dataclass(frozen=True)
class _Window:
    """Some snapshots around a seam. Slow storage enters with the energy of the coarse plan, and leaves at its price."""

    spec: OperationSpec
    after_seam: int  # the position in it of the first snapshot after the seam
    energy_before: np.ndarray
    final_price: np.ndarray
    totals: Totals
    total_prices: np.ndarray


class SeamFinder:
    def __init__(self, spec: OperationSpec, options: OperationOptions, runner: Runner, totals: Totals) -> None:
        self._spec, self._data, self._runner, self._totals = spec, spec.network.data, runner, totals
        self._is_slow = slow_storage(self._data, WINDOW_HOURS / 2)
        self._plan = CoarsePlan.unknown(self._data)
        if self._is_slow.any():
            self._plan = coarse_plan(spec, options.solver_settings, runner.clock)

    def estimated(self, windows: dict[int, int], total_prices: np.ndarray) -> dict[int, Seam]:
        """By position. `windows` gives the number of snapshots to look at around each."""
        is_cyclic, has_states = self._data.storage_e_cyclic.any(), self._data.sizes["storage"] or _ramping(self._spec)
        seams = {position: Seam(position, self._data.sizes["time"], {}, {}) for position in windows}
        items = [(*each, total_prices) for each in windows.items() if (has_states if each[0] else is_cyclic)]
        for number, found in self._runner.solved("Seams between blocks", _around_the_seam, items, self._window):
            position, window, _ = items[number]
            seams[position] = self._seam(position, window, found)
        return seams

    def _window(self, item: tuple[int, int, np.ndarray]) -> _Window:
        (position, window, total_prices), count = item, self._data.sizes["time"]
        times = position + np.arange(min(window, count)) - min(window, count) // 2
        times = times[(times >= 0) & (times < count)] if position else times % count
        data = in_any_state(without_energy_limits(self._data).isel(time=times))
        is_planned = self._is_slow & ~np.isnan(self._plan.energy.values[:, 0]).any(axis=0)
        data = data.assign(storage_e_cyclic=data.storage_e_cyclic.copy(data=~is_planned))
        spec = replace(
            self._spec,
            network=derived(data if position else without_ramps(data)),
            fixed_status={name: status[:, times] for name, status in self._spec.fixed_status.items()},
            known_limits=None,
            continued_storage=list(data.storage.values[is_planned]),
            max_energy_before=max_energy(self._data, times[0] - 1),
            continues_commitment=True,
        )
        energy = np.where(is_planned, self._plan.energy.values[:, times[0] - 1], np.nan)
        price = np.where(is_planned, self._plan.price.values[:, times[-1]], 0)
        return _Window(spec, times.tolist().index(position), energy, price, self._totals, total_prices)

    def _seam(self, position: int, window: int, found: xr.Dataset) -> Seam:
        """A window without a solution tells nothing. The blocks beside such a seam are then likely to be merged."""
        data, values, prices = self._data.isel(time=[position - 1]), {}, {}

        def add(name: str, passes_on: np.ndarray, lower: xr.DataArray, upper: xr.DataArray) -> None:
            value, price = (found[key].values[0] if key in found else 0.0 for key in (name, f"{name}_price"))
            values[name] = np.where(passes_on, np.clip(value, lower.values[:, 0], upper.values[:, 0]), np.nan)
            prices[name] = np.where(np.isnan(values[name]), 0.0, price)

        if data.sizes["storage"]:
            limits, passes_on = quantities.storage_limits(data), data.storage_e_cyclic.values | (position > 0)
            add("state_of_charge", passes_on, limits["e_min"], limits["e_max"])
            is_planned = self._is_slow & passes_on & ~np.isnan(self._plan.energy.values[:, position - 1])
            for arrays, planned in ((values, self._plan.energy), (prices, self._plan.price)):
                arrays["state_of_charge"][is_planned] = planned.values[:, position - 1][is_planned]
        for units in (Units(data, each.dim) for each in _ramping(self._spec) if position):
            limits_of_ramps = [
                Units(self._data, units.dim).series(Units(self._data, units.dim)[name]) for name in RAMPS
            ]
            has_ramps = np.any([each.notnull().values[:, position] for each in limits_of_ramps], axis=0)
            add(units.name("p"), has_ramps, units.p_min, units.p_max)
        return Seam(position, window, values, prices)


def _around_the_seam(window: _Window, options: OperationOptions, clock: Clock) -> xr.Dataset:
    """The state before the seam and its price, each over (seam, scenario, member). Empty if there is no solution."""
    model, fixed = build(window.spec), {}
    for cost in window.totals.priced(model, window.total_prices):
        model.add_cost(cost)
    if window.spec.continued_storage:
        fixed = {"energy_before": window.energy_before}
        final_energy = model["state_of_charge"].isel(time=-1, drop=True)
        model.add_cost(-final_energy.labels.copy(data=window.final_price) * final_energy)
    solution = Subproblem(model, options.solver_settings, clock).search.relaxation(fixed, exact=True)
    if solution.duals is None:
        return xr.Dataset(attrs={"cut_short": int(clock.expired)})
    found = {}
    for name, (dim, price) in _prices(model, solution, window.after_seam).items():
        dims = "seam", "scenario", dim
        found[name] = dims, solution.value(model[name]).values[None, :, window.after_seam - 1]
        found[f"{name}_price"] = dims, price[None]
    return xr.Dataset(found)


def _prices(model: GridModel, solution: Solution, after: int) -> dict[str, tuple[str, np.ndarray]]:
    """By variable: its members, and what the snapshots from `after` on would pay to begin with one unit more."""
    rows, prices = model.linopy.constraints, {}
    if "energy_balance" in rows:
        # Where storage is empty or full, any price between those of the two snapshots is right. The middle is safest.
        duals = solution.dual(rows["energy_balance"]).values
        kept = model.series(quantities.kept_share(model.data), "storage").values[:, after]
        prices["state_of_charge"] = "storage", -(duals[:, after - 1] + kept * duals[:, after]) / 2
    for units in all_units(model.data):
        if names := [name for name in map(units.name, ("ramp_up", "ramp_down")) if name in rows]:
            duals = np.sum([solution.dual(rows[name]).values[:, after] for name in names], axis=0)
            prices[units.name("p")] = units.dim, -np.asarray(units.direction) * duals
    return prices
