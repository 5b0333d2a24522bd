"""Capacities as variables, with PyPSA's meanings.

The model's own network has each extendable capacity at its greatest, which gives the variables their bounds. The rows
here then hold them to the capacity that is chosen.
"""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.algebra import Expression, one_earlier, pick, zero
from gridopt.model.grid_model import GridModel
from gridopt.model.ramps import RampLimits
from gridopt.network import quantities
from gridopt.network.capacities import asset_names, assets_of, extendable_kinds, is_extendable
from gridopt.network.chronology import position_in_run
from gridopt.network.network import derived
from gridopt.network.units import UNIT_DIMS, Units, always_on


class Capacities:
    """`capacity`, in MW or MWh for each extendable asset of the network `sized`. Make it before any other block."""

    def __init__(self, model: GridModel, sized: xr.Dataset) -> None:
        self._model, self._sized = model, sized
        assets = assets_of(sized)
        self._capacity = model.linopy.add_variables(assets.lower.to_xarray(), assets.upper.to_xarray(), name="capacity")
        self._available: dict[str, linopy.LinearExpression] = {}
        model.capacities = self
        if ("line", "s_nom") in extendable_kinds(sized):
            lines, capacity = self._of("line", "s_nom")
            share = quantities.over_snapshots(lines, lines.line_s_max_pu, "line")
            greatest = share[0, 0].copy(data=assets.upper[assets.dim == "line"]).drop_vars(quantities.SNAPSHOT)
            model.raise_rating(share * capacity, quantities.share_of(share, greatest))

    def _of(self, dim: str, nominal: str) -> tuple[xr.Dataset, linopy.LinearExpression]:
        """The network with the extendable members of `dim` alone, and their capacities."""
        members = self._sized.isel({dim: is_extendable(self._sized, dim, nominal).values})
        return members, pick(self._capacity, asset_names(members, dim, nominal), "asset")

    def _own(self, name: str, members: xr.Dataset, dim: str) -> linopy.Variable:
        return self._model[name].sel({dim: members.indexes[dim]})

    def limit_operation(self) -> None:
        """Call this once the units and the storage are in the model."""
        for dim, nominal in extendable_kinds(self._sized):
            if dim in UNIT_DIMS:
                self._limit_units(dim)
            elif dim == "storage":
                self._limit_storage(nominal)

    def _add_range(
        self, name: str, value: Expression, lower: xr.DataArray | float, upper: xr.DataArray, capacity: Expression
    ) -> None:
        """lower·capacity ≤ value ≤ upper·capacity. Where a share is 0, the variable's bound may see to it."""
        dim, nothing = str(upper.dims[-1]), zero(self._model.linopy, self._model.coords)
        for side, sign, share in (("upper", 1, upper), ("lower", -1, lower + xr.zeros_like(upper))):
            share = self._model.series(share, dim)
            if (applies := (share != 0) & (abs(share) < np.inf)).any():
                row = nothing + sign * (value - share.where(applies, 0) * capacity) <= 0
                self._model.add_constraints(row, name=f"{name}_{side}_of_capacity", mask=applies)

    def _limit_storage(self, nominal: str) -> None:
        members, capacity = self._of("storage", nominal)
        if nominal == "e_nom":
            ranges = {"state_of_charge": (members.storage_e_min_pu, members.storage_e_max_pu)}
        else:
            ranges = {
                "storage_dispatch": (0.0, members.storage_p_max_pu),
                "storage_charge": (0.0, -members.storage_p_min_pu),
                "state_of_charge": (0.0, members.storage_max_hours),
            }
        for name, (lower, upper) in ranges.items():
            self._add_range(name, self._own(name, members, "storage"), lower, upper, capacity)

    def _limit_units(self, dim: str) -> None:
        """p_min_pu·available ≤ p ≤ p_max_pu·available, where that is the running capacity less its maintenance."""
        members, capacity = self._of(dim, "p_nom")
        model, units = self._model, Units(members, dim)
        p, running = self._own(units.name("p"), members, dim), self._running(units, capacity)
        available = running
        if units.uses("maintainable"):
            is_due = self._own(units.name("maintenance"), members, dim)
            out = self._product(units, "capacity_in_maintenance", running, is_due, units["maintainable"])
            available = running - units["maintenance_pu"] * out
        self._available[dim] = available
        self._add_range(units.name("p"), p, units["p_min_pu"], units["p_max_pu"], available)
        if units.has_ramps:
            self._add_ramps(units, p, running, capacity)
        if (in_modules := _is_modular(units)).any() and units.uses("stand_by_cost"):
            model.add_hourly_cost((units["stand_by_cost"] / units["p_nom_mod"].where(in_modules)).fillna(0) * running)
        if dim == "generator" and (price := units["curtailment_cost"].where(units["renewable"], 0)).any():
            model.add_hourly_cost(price * (units["p_max_pu"] * running - p))

    def _running(self, units: Units, capacity: linopy.LinearExpression) -> linopy.LinearExpression:
        """Over (scenario, time, unit): capacity·on; or, for a unit in modules, the size of those that are on."""
        model, whole = self._model, zero(self._model.linopy, self._model.coords) + capacity
        if units.name("committed") not in model or not units.uses("committable"):
            return whole
        on, in_modules = self._own(units.name("committed"), units.data, units.dim), _is_modular(units)
        of_modules = units["p_nom_mod"].where(in_modules, 0) * on
        model.add_constraints(of_modules <= whole, name=units.name("modules_built"), mask=in_modules)
        ran_before = units["p_nom_mod"].where(in_modules & units.starts_on, 0)  # so that one module must exist
        model.add_constraints(capacity >= ran_before, name=units.name("module_before"), mask=ran_before > 0)
        switched = self._product(units, "running_capacity", whole, on, units["committable"] & ~in_modules)
        return of_modules + switched + 1.0 * ~units["committable"] * whole

    def _product(
        self, units: Units, name: str, capacity: Expression, flag: linopy.Variable, applies: xr.DataArray
    ) -> linopy.Variable:
        """capacity·flag where that `applies`, for a flag that is 0 or 1; elsewhere 0."""
        model, name = self._model, units.name(name)
        most = Units(model.data, units.dim)["p_nom"].sel({units.dim: units.data.indexes[units.dim]}).where(applies, 0)
        product = model.linopy.add_variables(0, units.series(most), name=name)
        model.add_constraints(product <= capacity, name=f"{name}_at_most_all", mask=applies)
        model.add_constraints(product <= most * flag, name=f"{name}_if_not", mask=applies)
        model.add_constraints(product >= capacity - most * (1 - flag), name=f"{name}_if_so", mask=applies)
        return product

    def _add_ramps(self, units: Units, p: linopy.Variable, running: Expression, capacity: Expression) -> None:
        """p − p₋₁ ≤ RU·running₋₁ + SU·starting, and the like downwards.

        For a unit in modules, PyPSA takes for `starting` the change of the running capacity, even where that falls.
        """
        model, commits = self._model, units.name("committed") in self._model
        data = units.data if commits else always_on(units.data)
        units = Units(data.assign({f"{units.dim}_p_nom": xr.ones_like(units["p_nom"])}), units.dim)
        ramps, ran_before = RampLimits.of(units), units.series(1.0 * (units.starts_on & (position_in_run(data) == 0)))
        module = units["p_nom_mod"].where(_is_modular(units), 0)
        was_running = one_earlier(model.data, running) + ran_before * (1.0 * (module == 0) * capacity + module)
        starting, stopping = running - was_running, was_running - running
        if commits and (is_whole := units["committable"] & (module == 0)).any():
            start = self._own(units.name("start_up"), data, units.dim)
            whole = zero(model.linopy, model.coords) + capacity
            started = self._product(units, "starting_capacity", whole, start, is_whole)
            starting, stopping = started + 1.0 * ~is_whole * starting, started + stopping
        max_rise = ramps.rise * was_running + ramps.start * starting
        max_fall = ramps.fall * running + ramps.stop * stopping
        change = units.direction * ramps.change(model.data, p)
        model.add_constraints(change <= max_rise, name=units.name("ramp_up"), mask=ramps.rise_is_limited)
        model.add_constraints(change >= -max_fall, name=units.name("ramp_down"), mask=ramps.fall_is_limited)

    def with_margins(
        self, sign: int, margin: linopy.LinearExpression, is_limited: xr.DataArray, share: xr.DataArray | None = None
    ) -> tuple[linopy.LinearExpression, xr.DataArray]:
        """The generators' `margin` up (1) or down (−1), and whether there is one, with those of the extendable ones.

        Given a `share`, theirs is also at most that share of their capacity.
        """
        if "generator" not in self._available:
            return margin, is_limited
        model, (members, capacity) = self._model, self._of("generator", "p_nom")
        limit = members.generator_p_max_pu if sign > 0 else members.generator_p_min_pu
        own = sign * (limit * self._available["generator"] - self._own("p", members, "generator"))
        if share is not None:
            room = model.linopy.add_variables(0, Units(members).series(np.inf), name=model.fresh_name("room_to_move"))
            model.add_constraints(room <= own, name="room_within_margin")
            model.add_constraints(room <= share.sel(generator=members.generator) * capacity, name="room_within_share")
            own = 1 * room
        flags = is_extendable(self._sized, "generator")
        return 1.0 * ~flags * margin + pick(own, flags.generator, "generator"), is_limited | flags


def _is_modular(units: Units) -> xr.DataArray:
    return units["committable"] & (units["p_nom_mod"] > 0)


def sized_model(network: xr.Dataset, sized: xr.Dataset) -> GridModel:
    """A new model with its `Capacities`. `network` has them at their greatest, and may have more members."""
    is_sized = network.line.isin(sized.line.values[is_extendable(sized, "line", "s_nom").values])
    model = GridModel(derived(network.assign(line_s_nom=network.line_s_nom.where(~is_sized, 0.0))))
    Capacities(model, sized)
    return model
