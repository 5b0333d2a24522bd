"""What the blocks share: capacities, the schedule, stored energy, the shares of limits, and maintenance."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.expansion.blocks import Layout
from gridopt.expansion.links import CONTINUOUS, MAINTENANCE, Linking
from gridopt.model.algebra import pick, sum_by, zero
from gridopt.model.maintenance import add_maintenance_schedule
from gridopt.network.capacities import asset_names, assets_in_service, assets_of, capital_costs, is_extendable
from gridopt.network.capacity_limits import capacity_limits
from gridopt.network.periods import REPEATED
from gridopt.network.quantities import over_snapshots
from gridopt.network.units import all_units, shares_maintenance
from gridopt.solver.solution import Fixed, Solution, Status


@dataclass(frozen=True)
class Design:
    """Decisions under which every block can operate. The objective is in currency, over all periods."""

    objective: float
    decisions: Solution


@dataclass(frozen=True)
class Operation:
    """A design with each block's variables, and its cost before the weight of its period."""

    design: Design
    parts: list[xr.Dataset]
    costs: list[float]


class Decisions:
    """A linopy model of them, whose `cost` is that of the capacities and the annuities. It has no objective yet."""

    def __init__(self, layout: Layout, schedule: np.ndarray | None) -> None:
        """Without a `schedule`, that is chosen too."""
        self._layout, self._horizon, self.model = layout, layout.horizon, linopy.Model()
        self.unity = self.model.add_variables(1, 1, name="unity")
        self.cost = (0.0 if schedule is None else self._horizon.annuities(schedule)) * self.unity
        self.limits = layout.limits
        self._stretches = pd.RangeIndex(len(layout.stretches), name="stretch")
        self._scenarios = self._horizon.network.indexes["scenario"]
        self._add_capacities()
        if schedule is None:
            self._add_schedule()
        if layout.is_continued.any(axis=None):
            self._add_energies()
        if self.limits.sizes["limit"]:
            self._add_shares()
        for units in all_units(self._horizon.network) if shares_maintenance(self._horizon.network) else ():
            if units.uses("maintainable"):
                add_maintenance_schedule(self.model, units)

    def __getitem__(self, name: str) -> linopy.Variable:
        return self.model.variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self.model.variables

    def _add_capacities(self) -> None:
        """`capacity` over (period, asset) stays the same while it is in service; in repeated periods it may grow."""
        model, network = self.model, self._horizon.network
        if not len(assets := assets_of(network)):
            return
        serves = assets_in_service(network)
        lower, upper, module = (assets[name].to_xarray() for name in ("lower", "upper", "module"))
        capacity = model.add_variables(xr.where(serves, lower, 0.0), xr.where(serves, upper, 0.0), name="capacity")
        self.cost = self.cost + (self._horizon.weights * capital_costs(network) * capacity).sum()
        if (goes_on := serves & serves.shift(period=1, fill_value=False)).any():
            growth = capacity - capacity.roll(period=1)
            model.add_constraints(
                growth >= 0 if network.attrs.get(REPEATED) else growth == 0, name="kept", mask=goes_on
            )
        if (is_modular := serves & (module > 0)).any():
            modules = model.add_variables(0, xr.where(is_modular, np.inf, 0.0), name="modules", integer=True)
            model.add_constraints(capacity == module * modules, name="in_modules", mask=is_modular)
        limits = capacity_limits(network)
        if limits.sizes["limit"]:
            self._add_range("capacity_limit", (limits.factor * capacity).sum(["period", "asset"]), limits)

    def _add_range(
        self, name: str, total: linopy.LinearExpression, ends: xr.Dataset, mask: xr.DataArray | bool = True
    ) -> None:
        for side, sign, end in (("max", 1, ends.upper), ("min", -1, ends.lower)):
            if (applies := (abs(end) < np.inf) & mask).any():
                row = sign * total <= sign * end.where(abs(end) < np.inf, 0)
                self.model.add_constraints(row, name=f"{name}_{side}", mask=applies)

    def _add_schedule(self) -> None:
        """`bought` over (period, candidate). Each period has `built` what was bought and is still in service."""
        model, horizon = self.model, self._horizon
        periods, labels = horizon.weights.indexes["period"], horizon.labels

        def by_period(values: np.ndarray) -> xr.DataArray:
            return xr.DataArray(1.0 * values, coords=[periods, labels])

        most = np.diagonal(horizon.serves).T * [candidate.max_units for candidate in horizon.candidates]
        bought = model.add_variables(0, by_period(most), name="bought", integer=True)
        self.cost = self.cost + (by_period(horizon.charge * horizon.prices) * bought).sum()
        for number, period in enumerate(horizon.periods):
            catalogue, units = period.catalogue, zero(model, {"candidate": labels})
            if catalogue.units.size:
                built = catalogue.add_plan(model, catalogue.without_bridges(catalogue.is_allowed), f" {number}")
                owners = xr.DataArray(labels[period.candidates[catalogue.owner]], coords=[catalogue.units])
                units = sum_by(built, owners, labels)
            serving = (by_period(horizon.serves[:, number]) * bought).sum("period")
            model.add_constraints(units == serving, name=f"in_service {number}")
        beyond = model.add_variables(0, name="beyond_limits")  # 0 but for a look at what the limits shut out
        if horizon.count is not None:
            model.add_constraints(bought.sum() - beyond <= horizon.count, name="count")
        if horizon.budget is not None and horizon.prices.any():
            shares = xr.DataArray(horizon.prices / horizon.prices.max(), coords=[labels])
            model.add_constraints(
                (shares * bought).sum() - beyond <= horizon.budget / horizon.prices.max(), name="budget"
            )

    def _add_energies(self) -> None:
        """`energy` over (scenario, stretch, storage): what storage hands on at the end of a stretch."""
        predecessors, hands_on = self._layout.predecessors, np.zeros(self._layout.predecessors.shape)
        stretches, members = np.nonzero(self._layout.is_continued.to_numpy())
        hands_on[predecessors.to_numpy()[stretches, members], members] = np.inf
        limit = xr.DataArray(hands_on, [self._stretches, predecessors.columns]).expand_dims(scenario=self._scenarios)
        energy = self.model.add_variables(-limit, limit, name="energy")
        for stretch, (number, times) in enumerate(self._layout.stretches) if "capacity" in self else ():
            self._limit_energies(energy.isel(stretch=stretch, drop=True), number, times[-1])

    def _limit_energies(self, energy: linopy.Variable, period: int, last: int) -> None:
        """energy ≤ what the capacity holds. The blocks see to that too, but Benders would be slow to learn it."""
        network = self._horizon.periods[period].network
        capacity = self["capacity"].isel(period=period, drop=True)
        for nominal, share in (("p_nom", "storage_max_hours"), ("e_nom", "storage_e_max_pu")):
            if (flags := is_extendable(network, "storage", nominal).values).any():
                names = asset_names(network, "storage", nominal)[flags]
                hours = over_snapshots(network, network[share], "storage").isel(time=last, storage=flags, drop=True)
                own, is_finite = energy.sel(storage=names.storage), hours < np.inf
                row = own <= hours.where(is_finite, 0) * pick(capacity, names, "asset")
                self.model.add_constraints(row, mask=is_finite & (own.upper > 0))

    def _add_shares(self) -> None:
        """`share` over (scenario, stretch, limit): lower ≤ Σ factor·share ≤ upper."""
        limits, periods = self.limits, [period for period, _ in self._layout.stretches]
        counted = [self._layout.counted_limits(period) for period in periods]
        counts = xr.DataArray([limits.limit.isin(names) for names in counted], [self._stretches, limits.limit])
        limit = xr.where(counts, np.inf, 0.0).expand_dims(scenario=self._scenarios)
        share = self.model.add_variables(-limit, limit, name="share")
        factor = (
            limits.factor.isel(period=periods).rename(period="stretch").assign_coords(stretch=self._stretches) * counts
        )
        self._add_range("total", (factor * share).sum("stretch"), limits, factor.any("stretch"))

    def limit_prices(self, solution: Solution) -> xr.DataArray:
        """Over (scenario, period, limit): what one more unit of that total costs the rest of the horizon."""
        prices = xr.zeros_like(self.limits.upper)
        for name, sign in (("total_max", -1), ("total_min", 1)):
            if name in self.model.constraints:
                prices = prices + sign * solution.dual(self.model.constraints[name])
        return (prices * self.limits.factor).sum("span").transpose("scenario", "period", "limit")

    @property
    def linking(self) -> Linking:
        names = [*(name for name in (*CONTINUOUS, *MAINTENANCE) if name in self), *self.units]
        return Linking(
            {name: self[name].labels for name in names}, self._layout.predecessors, self._layout.is_continued
        )

    def with_schedule(self, lower: np.ndarray, upper: np.ndarray | None = None, keeps_limits: bool = True) -> Fixed:
        """What to fix for a schedule between these two, or for `lower` alone."""
        limits = {"beyond_limits": 0.0} if keeps_limits else {}
        return {"bought": (1.0 * lower, 1.0 * (lower if upper is None else upper)), **limits}

    def same_schedule(self, point: np.ndarray) -> Fixed:
        """What to fix for the schedule of a point, which has a value for each label."""
        return {"bought": point[self["bought"].labels.values]} if "bought" in self else {}

    def schedules(self, fixed: Fixed) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest that `fixed` admits. NaN leaves an entry free."""
        ends = fixed.get("bought")
        return ends if isinstance(ends, tuple) else (self._horizon.nothing + np.nan,) * 2

    @property
    def units(self) -> list[str]:
        """The variables of the units that each period has."""
        return [name for name in self.model.variables if name.startswith("built")]

    def design_of(self, schedule: np.ndarray, objective: float) -> Design:
        """For a study in which the schedule is all that is decided."""
        primal = np.zeros(self["bought"].range[1])
        primal[self["bought"].labels.values] = schedule
        return Design(float(objective), Solution(Status.SOLVED, primal=primal))

    def schedule(self, design: Design) -> np.ndarray:
        return design.decisions.value(self["bought"]).values.round().astype(int)

    def capacities(self, design: Design) -> xr.DataArray:
        """Over (period, asset), rid of the round-off that takes them off their bounds and their modules."""
        if "capacity" not in self:
            return 0.0 * assets_in_service(self._horizon.network)
        capacity, module = self["capacity"], assets_of(self._horizon.network).module.to_xarray()
        values = design.decisions.value(capacity).clip(capacity.lower, capacity.upper)
        return ((values / module.where(module > 0)).round() * module).fillna(values) + 0.0

    def continuous(self, solution: Solution) -> dict[str, np.ndarray]:
        """The values of the linking variables that are no integers."""
        return {name: solution.value(self[name]).values for name in CONTINUOUS if name in self}
