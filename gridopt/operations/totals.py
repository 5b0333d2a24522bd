"""A network's limits on totals, such as its CO2 limit, side by side. Arrays are over (scenario, limit)."""

import linopy
import numpy as np
import xarray as xr

from gridopt.check.equipment import limit_total
from gridopt.model import GridModel
from gridopt.model.energy_limits import energy_sums, limit_totals
from gridopt.network.attributes import values_of
from gridopt.network.energy_limits import energy_sum_names, global_limits
from gridopt.network.quantities import over_snapshots

# A window that has no solution within its budget may pass that by these shares of it, one after the other.
OVERDRAFTS = (0.0, 0.02, 0.1, 0.5)
# The last windows may pass what is left by this share of what was used, which is only known to round-off.
ROUND_OFF = 1e-12


class Totals:
    """The global limits come first, and then the generators whose energy is limited."""

    def __init__(self, data: xr.Dataset) -> None:
        self._limits, self._summed = global_limits(data), np.flatnonzero(energy_sum_names(data).values != "")
        self._scenarios = data.scenario
        self.lower, self.upper = (
            self._side_by_side(
                [getattr(limit, side) for limit in self._limits], values_of(data, f"generator_e_sum_{end}")
            )
            for side, end in (("lower", "min"), ("upper", "max"))
        )

    def __bool__(self) -> bool:
        return bool(self.lower.size)

    def _side_by_side(self, of_limits: list[xr.DataArray], of_generators: xr.DataArray) -> np.ndarray:
        summed = self._by_scenario(of_generators)[:, self._summed]
        return np.column_stack([*map(self._by_scenario, of_limits), summed])

    def _by_scenario(self, values: xr.DataArray) -> np.ndarray:
        return np.array(values.broadcast_like(self._scenarios).transpose("scenario", ...).values, dtype=float)

    def of(self, operation: xr.Dataset, network: xr.Dataset, before: xr.DataArray) -> np.ndarray:
        """What an operation of some snapshots adds to each. Storage begins it with the energy `before`."""
        energy = (operation.p * network.time_weight_generators).sum("time")
        return self._side_by_side([limit_total(operation, network, limit, before) for limit in self._limits], energy)

    def of_energy(self, drawn: xr.DataArray) -> np.ndarray:
        """What it adds to each, if each storage loses that energy."""
        of_limits = [self._by_scenario((drawn * limit.storage_rate).sum("storage")) for limit in self._limits]
        return np.column_stack([*of_limits, np.zeros((self._scenarios.size, self._summed.size))])

    def priced(self, model: GridModel, prices: np.ndarray) -> list[linopy.LinearExpression]:
        """The cost of what the model adds to each, at these prices."""
        if not prices.any():
            return []
        costs = [
            self._scenarios.copy(data=price) * total
            for price, total in zip(prices.T, limit_totals(model, self._limits), strict=False)
        ]
        by_generator = np.zeros((len(prices), model.data.sizes["generator"]))
        by_generator[:, self._summed] = prices[:, len(self._limits) :]
        return [*costs, energy_sums(model) * xr.DataArray(by_generator, [self._scenarios, model.data.generator])]

    def set_in(self, data: xr.Dataset, lower: np.ndarray, upper: np.ndarray) -> xr.Dataset:
        """The network with these limits in place of its own."""
        changes: dict[str, tuple] = {}
        for end, ends in (("min", lower), ("max", upper)):
            for limit, values in zip(self._limits, ends.T, strict=False):
                if limit.constraint is None:
                    changes[f"scenario_co2_{end}"] = "scenario", values
                else:
                    key = f"constraint_{end}"
                    own = changes.setdefault(key, (("scenario", "constraint"), self._by_scenario(values_of(data, key))))
                    own[1][:, data.indexes["constraint"].get_loc(limit.constraint)] = values
            if self._summed.size:
                sums = self._by_scenario(values_of(data, f"generator_e_sum_{end}"))
                sums[:, self._summed] = ends[:, len(self._limits) :]
                changes[f"generator_e_sum_{end}"] = ("scenario", "generator"), sums
        return data.assign(changes)


class Budget:
    """What each window of a rolling run may add to the totals.

    That is all that is left, less what is planned for the snapshots after it, and less their share of any spare room.
    """

    def __init__(
        self, totals: Totals, marks: np.ndarray, planned: np.ndarray, stored: np.ndarray, energy: xr.DataArray
    ) -> None:
        """`planned` and `stored` are an `Outlook`'s. Storage begins with `energy`."""
        self._stored = stored
        self._totals, self._marks, self._planned, self._energy = totals, marks, planned, energy
        self._used = np.zeros(totals.lower.shape)

    def spend(self, operation: xr.Dataset, network: xr.Dataset) -> None:
        self._used = self._used + self._totals.of(operation, network, self._energy)
        if "state_of_charge" in operation:
            self._energy = operation.state_of_charge.isel(time=-1, drop=True)

    def allowances(self, window: xr.Dataset, stop: int) -> list[xr.Dataset]:
        """The window that ends at `stop`, under ever wider limits. One that ends the horizon gets just what is left."""
        totals, end = self._totals, self._marks[-1]
        used = self._used + totals.of_energy(self._energy - window.storage_e_initial)  # lost on the way in
        if stop == end:
            round_off = ROUND_OFF * np.abs(used)
            return [
                totals.set_in(window, totals.lower - used - each, totals.upper - used + each) for each in (0, round_off)
            ]
        later, whole = self._planned[self._marks[:-1] >= stop].sum(axis=0), self._planned.sum(axis=0)
        lower, upper = ((limit - whole) * stop / end + whole - later - used for limit in (totals.lower, totals.upper))
        size = np.abs(self._planned).sum(axis=0) * window.sizes["time"] / end
        overdrafts = [*(share * size for share in OVERDRAFTS), np.inf]
        free = [totals.set_in(window, lower - each, upper + each) for each in overdrafts]
        # Later windows may keep within their plan only with the stored energy that it counted on.
        if np.isnan(stored := self._stored[np.searchsorted(self._marks, stop) - 1]).all():
            return free
        wanted = over_snapshots(window, window.storage_e_set, "storage").copy()
        wanted.values[:, -1] = np.where(np.isnan(wanted.values[:, -1]), stored, wanted.values[:, -1])
        return [*(each.assign(storage_e_set=wanted) for each in free[:2]), *free]
