"""Extendable capacities, with PyPSA's meanings: their limits, their cost, and the network once they are chosen."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.economics import annuity
from gridopt.errors import Faults, listing
from gridopt.network import quantities
from gridopt.network.attributes import NOMINALS, SIZING, uses, values_of
from gridopt.network.periods import in_service, periods_of, reduced_by_period
from gridopt.network.units import RAMPS, UNIT_DIMS

# The result's variable for each kind of capacity.
OPTIMISED = dict(
    zip(NOMINALS, ("p_nom_opt", "storage_p_nom_opt", "e_nom_opt", "link_p_nom_opt", "s_nom_opt"), strict=True)
)
# A unit that can be off needs a finite capacity. Without a limit of its own, it is first sought among those that give
# up to this many times the peak load, at an availability or a ramp limit of at least this share.
PEAK_LOADS, LEAST_SHARE = 10, 0.01


def is_extendable(data: xr.Dataset, dim: str, nominal: str = "p_nom") -> xr.DataArray:
    return values_of(data, f"{dim}_{nominal}_extendable")


def extendable_kinds(data: xr.Dataset) -> Iterator[tuple[str, str]]:
    return ((dim, nominal) for dim, nominal in NOMINALS if uses(data, f"{dim}_{nominal}_extendable"))


def has_extendables(data: xr.Dataset) -> bool:
    return any(extendable_kinds(data))


def asset_names(data: xr.Dataset, dim: str, nominal: str = "p_nom") -> xr.DataArray:
    """By member: the label of its capacity among all that are extendable, such as "generator wind"; else empty."""
    flags = is_extendable(data, dim, nominal)
    return flags.copy(data=np.where(flags.values, f"{dim} " + data[dim].values.astype(object), ""))


def _over_scenarios(values: xr.DataArray) -> np.ndarray:
    return np.atleast_2d(values.transpose("scenario", ..., missing_dims="ignore").values)


def capacity_range(data: xr.Dataset, dim: str, nominal: str) -> tuple[np.ndarray, np.ndarray]:
    """By member: the least and the greatest capacity that every scenario allows."""
    least, most, wanted = (_over_scenarios(values_of(data, f"{dim}_{nominal}_{end}")) for end in ("min", "max", "set"))
    floor = np.where(_may_be_negative(data, dim, nominal), -np.inf, 0)
    return np.fmax(least, wanted).max(axis=0).clip(min=floor), np.fmin(most, wanted).min(axis=0)


def _share_keys(dim: str, nominal: str) -> tuple[str, str]:
    return f"{dim}_{nominal[0]}_min_pu", f"{dim}_{nominal[0]}_max_pu"


def _may_be_negative(data: xr.Dataset, dim: str, nominal: str) -> xr.DataArray:
    """By member. min_pu·capacity ≤ value ≤ max_pu·capacity has room below 0 only if min_pu ≥ max_pu throughout."""
    if dim == "line" or (dim, nominal) == ("storage", "p_nom"):
        return xr.zeros_like(is_extendable(data, dim, nominal))
    lower, upper = (data[key] for key in _share_keys(dim, nominal))
    has_room = (lower >= upper) & (values_of(data, f"{dim}_{nominal}_min") < 0)
    if dim in UNIT_DIMS:
        has_room = has_room & ~_may_stop(data, dim)
    return has_room.all(set(has_room.dims) - {dim})


def _may_stop(data: xr.Dataset, dim: str) -> xr.DataArray:
    return values_of(data, f"{dim}_committable") | values_of(data, f"{dim}_maintainable")


def with_finite_units(data: xr.Dataset, widening: float = 1.0) -> xr.Dataset:
    """With a stand-in limit on the capacity of each unit that may be off or in maintenance, and has none of its own."""
    for dim in (dim for dim, _ in extendable_kinds(data) if dim in UNIT_DIMS):
        least, most = capacity_range(data, dim, "p_nom")
        if (is_unlimited := (_may_stop(data, dim) & is_extendable(data, dim)).values & np.isinf(most)).any():
            peak = max(float(abs(quantities.demand(data)).sum("bus").max()), 1.0)
            shares = [values_of(data, f"{dim}_{name}").transpose(..., dim).values for name in ("p_max_pu", *RAMPS)]
            stacked = np.vstack([each.reshape(-1, least.size) for each in shares])
            smallest = stacked.min(axis=0, where=stacked > 0, initial=1.0).clip(min=LEAST_SHARE)
            stand_in = least + widening * PEAK_LOADS * peak / smallest + values_of(data, f"{dim}_p_nom_mod").values
            data = data.assign({f"{dim}_p_nom_max": (dim, np.where(is_unlimited, stand_in, most))})
    return data


def assets_of(data: xr.Dataset) -> pd.DataFrame:
    """A row for each extendable capacity: its `dim`, `nominal` and `member`, its `lower`, `upper` and `module`."""
    rows = []
    for dim, nominal in extendable_kinds(data):
        module = values_of(data, f"{dim}_{nominal}_mod").values
        columns = asset_names(data, dim, nominal).values, data[dim].values, *capacity_range(data, dim, nominal), module
        rows += [(label, dim, nominal, *rest) for label, *rest in zip(*columns, strict=True) if label]
    table = pd.DataFrame(rows, columns=["asset", "dim", "nominal", "member", "lower", "upper", "module"], dtype=object)
    return table.astype(dict.fromkeys(("lower", "upper", "module"), float)).set_index("asset")


def by_asset(data: xr.Dataset, values: Mapping[tuple[str, str], xr.DataArray]) -> xr.DataArray:
    """Arrays over (period, member), one for each kind of capacity, as one over (period, asset)."""
    periods, columns = periods_of(data), []
    for dim, nominal in extendable_kinds(data):
        own = values[dim, nominal].transpose(..., dim).values
        columns.append(np.broadcast_to(own, (periods.size, own.shape[-1]))[:, is_extendable(data, dim, nominal).values])
    return xr.DataArray(np.hstack(columns or [np.zeros((periods.size, 0))]), coords=[periods, assets_of(data).index])


def assets_in_service(data: xr.Dataset) -> xr.DataArray:
    return by_asset(data, {kind: in_service(data, kind[0]) for kind in extendable_kinds(data)}).astype(bool)


def capital_costs(data: xr.Dataset) -> xr.DataArray:
    """Over (period, asset): the expected cost of one MW or MWh in the studied snapshots, before the period's weight."""
    return _selected_shares(data) * whole_capital_costs(data, data.scenario_probability, with_upkeep=True)


def whole_capital_costs(data: xr.Dataset, probability: xr.DataArray, with_upkeep: bool) -> xr.DataArray:
    """The same for all the snapshots that the network was given with, and at that probability of each scenario."""
    hours, share = reduced_by_period(data, data.time_weight, "sum"), _selected_shares(data)
    years = (hours / share.where(share > 0)).fillna(0) / quantities.hours_per_year(data)
    costs = {}
    for dim, nominal in extendable_kinds(data):
        price, rate, life = (values_of(data, f"{dim}_{key}") for key in ("overnight_cost", "discount_rate", "lifetime"))
        is_priced = price.notnull() & is_extendable(data, dim, nominal)
        yearly = xr.apply_ufunc(np.vectorize(annuity, "d"), rate.where(is_priced, 0), life.where(is_priced, 1))
        cost = (years * price * yearly).where(is_priced, values_of(data, f"{dim}_capital_cost"))
        cost = cost + with_upkeep * values_of(data, f"{dim}_fom_cost")
        costs[dim, nominal] = (cost * probability).sum("scenario")
    return by_asset(data, costs)


def _selected_shares(data: xr.Dataset) -> xr.DataArray:
    return reduced_by_period(data, values_of(data, "time_share"), "first")


def without_sizing(data: xr.Dataset) -> xr.Dataset:
    """Every capacity stays as it is."""
    sizing = [attribute.key for attribute in SIZING]
    return data.drop_vars(sizing, errors="ignore").drop_dims("capacity_limit", errors="ignore")


def _changed(data: xr.Dataset, changes: Mapping[str, xr.DataArray]) -> xr.Dataset:
    in_order = {
        key: values.transpose(*quantities.SNAPSHOT, ..., missing_dims="ignore") for key, values in changes.items()
    }
    return data.assign({key: values.assign_attrs(values_of(data, key).attrs) for key, values in in_order.items()})


def with_capacities(data: xr.Dataset, chosen: Mapping[tuple[str, str], xr.DataArray]) -> xr.Dataset:
    """With each extendable capacity fixed. `chosen` has an array by member for each kind of capacity."""
    changes: dict[str, xr.DataArray] = {}
    for dim, nominal in extendable_kinds(data):
        flags, capacity = is_extendable(data, dim, nominal), chosen[dim, nominal].sel({dim: data.indexes[dim]})
        changes |= _at_capacity(data, dim, nominal, capacity)
        if dim in UNIT_DIMS and (in_modules := flags & _is_committed_in_modules(data, dim)).any():
            # PyPSA takes the ramps of such a unit as shares of one module, and those of a fixed one of all together.
            modules = (capacity / data[f"{dim}_p_nom_mod"].where(in_modules)).round().fillna(1)
            up, down, start_up, shut_down = (values_of(data, f"{dim}_{ramp}") for ramp in RAMPS)
            for running, switching, pair in ((up, start_up, RAMPS[0::2]), (down, shut_down, RAMPS[1::2])):
                # A limit that is missing beside its partner counts as one whole module.
                is_limited = in_modules & (running.notnull() | switching.notnull())
                ever_limited = is_limited.any(set(is_limited.dims) - {dim})
                for ramp, limit, applies in zip(pair, (running, switching), (is_limited, ever_limited), strict=True):
                    changes[f"{dim}_{ramp}"] = limit.where(~applies, limit.fillna(1) / modules.clip(min=1))
            changes[f"{dim}_stand_by_cost"] = values_of(data, f"{dim}_stand_by_cost") * (modules > 0)
    return without_sizing(_changed(data, changes))


def _at_capacity(data: xr.Dataset, dim: str, nominal: str, capacity: xr.DataArray) -> dict[str, xr.DataArray]:
    """A negative capacity becomes a positive one whose shares have the other sign."""
    key, flags = f"{dim}_{nominal}", is_extendable(data, dim, nominal)
    is_negative = flags & _may_be_negative(data, dim, nominal) & (capacity < 0)
    changes = {key: data[key].where(~flags, capacity.clip(min=0).where(~is_negative, -capacity))}
    for share in _share_keys(dim, nominal) if is_negative.any() else ():
        changes[share] = data[share].where(~is_negative, -data[share])
    return changes


def _is_committed_in_modules(data: xr.Dataset, dim: str) -> xr.DataArray:
    return values_of(data, f"{dim}_committable") & (values_of(data, f"{dim}_p_nom_mod") > 0)


def with_optimised(data: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """With a result's capacities as the optimised ones. Over periods, each is the greatest that it ever is."""
    changes: dict[str, xr.DataArray] = {}
    for dim, nominal in (kind for kind in extendable_kinds(data) if OPTIMISED[kind] in result):
        own = result[OPTIMISED[dim, nominal]].sel({dim: data.indexes[dim]})
        changes[f"{dim}_{nominal}_opt"] = (own.max("period") if "period" in own.dims else own).where(
            is_extendable(data, dim, nominal)
        )
    return _changed(data, changes)


def fixed_capacities(data: xr.Dataset, way: str, faults: Faults) -> xr.Dataset:
    """With the extendable capacities at their "given" or their "optimised" values."""
    changes: dict[str, xr.DataArray] = {}
    for dim, nominal in extendable_kinds(data) if way == "optimised" else ():
        flags, optimised = is_extendable(data, dim, nominal), values_of(data, f"{dim}_{nominal}_opt")
        if (is_unknown := flags.values & np.isnan(_over_scenarios(optimised)).any(axis=0)).any():
            faults.add(
                f"The {dim} {listing(data[dim].values[is_unknown])} has no {nominal}_opt. Optimise the network first, "
                'or use extendable = "given".'
            )
        changes |= _at_capacity(data, dim, nominal, optimised)
    return without_sizing(_changed(data, changes))


def at_greatest_capacities(data: xr.Dataset) -> xr.Dataset:
    """A network that can do whatever this one can at any capacities. The rows of `Capacities` narrow it down."""
    changes: dict[str, xr.DataArray] = {}
    for dim, nominal in extendable_kinds(data):
        flags = is_extendable(data, dim, nominal)
        least, most = (flags.copy(data=end) for end in capacity_range(data, dim, nominal))
        own: dict[str, xr.DataArray | float] = {nominal: most.clip(min=-least)}
        if dim != "line":
            lower, upper = (f"{nominal[0]}_{end}_pu" for end in ("min", "max"))
            low, high = data[f"{dim}_{lower}"], data[f"{dim}_{upper}"]
            own[lower] = low.clip(max=0).where(least >= 0, -abs(low))
            own[upper] = high.clip(min=0).where(least >= 0, abs(high))
        if dim in UNIT_DIMS:
            own |= dict.fromkeys(RAMPS, np.nan) | {"maintenance_pu": 0.0}
            own |= {"curtailment_cost": 0.0} if dim == "generator" else {}
            if (in_modules := _is_committed_in_modules(data, dim)).any():
                module = data[f"{dim}_p_nom_mod"].where(in_modules)
                own[nominal] = (module * np.floor(most / module + 1e-9).clip(min=1)).fillna(own[nominal])
                own["stand_by_cost"] = values_of(data, f"{dim}_stand_by_cost").where(~in_modules, 0)
        changes |= {key: data[key].where(~flags, new) for name, new in own.items() if (key := f"{dim}_{name}") in data}
    return without_sizing(_changed(data, changes))
