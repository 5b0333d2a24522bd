"""Finds what is wrong with a network's dataset, and says where and how to mend it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from gridopt.economics import COUNT_ROUND_OFF
from gridopt.errors import Faults, did_you_mean, listing
from gridopt.network import quantities, topology
from gridopt.network.attributes import ATTRIBUTES, BUS_KEYS, COMPONENTS, MORE_PORTS, dimensions_of, values_of
from gridopt.network.capacities import capacity_range, extendable_kinds, is_extendable
from gridopt.network.energy_limits import global_limits
from gridopt.network.limits import require_modest_size
from gridopt.network.periods import has_periods
from gridopt.network.units import Units, all_units

# Round-off can bend a straight stretch of a cost curve down by this much (currency/MWh).
CONVEXITY_TOLERANCE = 1e-6
# Thirds written to six digits still add up to 1.
PROBABILITY_TOLERANCE = 1e-5

_KINDS = {bool: ("b", "True or False"), float: ("fiu", "numbers"), str: ("OUT", "text")}
_PORT_KEYS = [f"link_bus{port}" for port in MORE_PORTS]

Places = Mapping[str, Sequence[str]]  # for each component, where in the user's files each member stands


class _Inspector:
    def __init__(self, data: xr.Dataset, places: Places, faults: Faults) -> None:
        self.data, self._places, self._faults = data, places, faults

    def refuse(self, wrong: xr.DataArray, dim: str, complaint: Callable[[xr.Dataset], str], table: str = "") -> None:
        """One fault for each member of `dim` that is wrong anywhere, worded from its first wrong entry."""
        if not wrong.values.any():
            return
        wrong = wrong.transpose(dim, ...)
        members = np.flatnonzero(wrong.values.any(axis=tuple(range(1, wrong.ndim))))
        self._faults.add_alike(
            (self._word(wrong, dim, member, complaint, table or dim) for member in members.tolist()), members.size
        )

    def _word(
        self, wrong: xr.DataArray, dim: str, member: int, complaint: Callable[[xr.Dataset], str], table: str
    ) -> str:
        position = dict(zip(wrong.dims, [member, *np.argwhere(wrong.values[member, None])[0][1:]], strict=True))
        entry = self.data.isel(position)
        places = self._places.get(table, self._places.get(dim))
        place = f"{places[member]}: " if places else ""
        moment = quantities.snapshot_name(entry.time.values[()]) if "time" in position else ""
        if dim == "time":
            return f"{place}snapshot {moment} {complaint(entry)}"
        if dim != "scenario" and "scenario" in position and self.data.sizes["scenario"] > 1:
            moment += f' in scenario "{entry.scenario.item()}"'
        kind = "transformer" if dim == "line" and entry.line_is_transformer else dim
        when = f" at {moment}" if moment else ""
        return f'{place}{kind} "{entry[dim].item()}"{when} {complaint(entry)}'


def validate(data: xr.Dataset, places: Places, faults: Faults) -> None:
    """Add every fault of `data` to `faults`."""
    before = len(faults.found)
    _structure(data, faults)
    if len(faults.found) > before:
        return
    require_modest_size({dim: data.sizes[dim] for dim in (*COMPONENTS, *quantities.SNAPSHOT)})
    inspector = _Inspector(data, places, faults)
    _names(inspector)
    _ranges(inspector)
    _lines(inspector)
    for units in all_units(data):
        _units(inspector, units)
    _generators(inspector)
    _storage(inspector)
    _curves(inspector)
    _capacities(inspector)
    _periods(inspector, faults)
    require_supply(data, faults)
    if abs((total := float(data.scenario_probability.sum())) - 1) > PROBABILITY_TOLERANCE:
        source = f"{places['scenario'][0].partition(', row')[0]}: " if places.get("scenario") else ""
        faults.add(f"{source}the probabilities of the scenarios add up to {total:.9g}, not 1. Divide each by that.")


def _structure(data: xr.Dataset, faults: Faults) -> None:
    for key, attribute in ATTRIBUTES.items():
        needed = set(dimensions_of(attribute))
        allowed = needed | set(quantities.SNAPSHOT[: 2 if attribute.varies else int(attribute.by_scenario)])
        if key not in data and attribute.rare:
            continue
        if key not in data:
            faults.add(f"The network's dataset lacks the variable {key}. Build it with Network.from_frames.")
        elif not needed <= set(data.variables[key].dims) <= allowed:
            faults.add(f"{key} has the dimensions {data[key].dims}, but needs {sorted(needed)} of {sorted(allowed)}.")
        elif data.variables[key].dtype.kind not in (kind := _KINDS[type(attribute.default)])[0]:
            faults.add(f"{key} has the type {data[key].dtype}, but must hold {kind[1]}. Convert it with astype.")
    for dim in sorted({*COMPONENTS, *quantities.SNAPSHOT, "segment", "pollutant"} - set(map(str, data.indexes))):
        faults.add(f"The network's dataset has no labels for {dim}. Select with a list to keep that dimension.")
    for key in sorted(set(map(str, data.data_vars)) - ATTRIBUTES.keys()):
        faults.add(f"The network's dataset has the unknown variable {key}.{did_you_mean(key, ATTRIBUTES)}")
    for dim, noun in {
        "bus": "buses",
        "time": "snapshots",
        "scenario": "scenarios",
    }.items():
        if data.sizes.get(dim) == 0:
            faults.add(f"The network has no {noun}. Add at least one.")


def bus_keys(data: xr.Dataset) -> list[str]:
    return [*BUS_KEYS, *(key for key in _PORT_KEYS if key in data)]


def attached_buses(data: xr.Dataset, keys: Iterable[str]) -> np.ndarray:
    """Whether one of these attributes names each bus."""
    return data.indexes["bus"].isin(np.concatenate([data.variables[key].values for key in keys]))


def _names(inspector: _Inspector) -> None:
    data = inspector.data
    for dim in (*COMPONENTS, "time", "scenario"):
        repeated = xr.DataArray(data.indexes[dim].duplicated(), dims=dim)
        inspector.refuse(repeated, dim, lambda _: "is a duplicate of an earlier name. Give each its own name.")
    buses = data.indexes["bus"]
    for key in bus_keys(data):
        attribute = ATTRIBUTES[key]

        def unknown(entry: xr.Dataset, key: str = key, name: str = attribute.name) -> str:
            bus = entry[key].item()
            return f'has {name} "{bus}", which is no bus in service.{did_you_mean(bus, buses, "Add that bus.")}'

        missing = ~data[key].to_index().isin([*buses, ""] if attribute.rare else buses)
        inspector.refuse(xr.DataArray(missing, dims=attribute.component), attribute.component, unknown)


def _ranges(inspector: _Inspector) -> None:
    for key, attribute in ATTRIBUTES.items():
        if (values := inspector.data.variables.get(key)) is None:
            continue
        if attribute.choices:
            holds, wording = np.isin(values.values, attribute.choices), " or ".join(attribute.choices)
        elif isinstance(attribute.default, float):
            holds, wording = attribute.rule.holds(np.asarray(values.values, dtype=float)), attribute.rule.wording
        else:
            continue

        def complaint(entry: xr.Dataset, key: str = key, wording: str = wording) -> str:
            value = entry[key].item()
            shown = f'"{value}"' if isinstance(value, str) else f"{value:g}"
            return f"has {ATTRIBUTES[key].name} = {shown}. It must be {wording}."

        if not holds.all():
            inspector.refuse(
                xr.DataArray(~holds, dims=values.dims), dimensions_of(attribute)[0], complaint, attribute.component
            )


def _lines(inspector: _Inspector) -> None:
    data = inspector.data
    inspector.refuse(
        data.line_x == 0,
        "line",
        lambda _: (
            "has zero reactance, so its flow is not determined. Give it an x (in a DC grid, an r), "
            "or merge its two buses."
        ),
    )
    inspector.refuse(
        data.line_bus0 == data.line_bus1,
        "line",
        lambda line: f'starts and ends at bus "{line.line_bus0.item()}". Correct one end, or remove it.',
    )
    inspector.refuse(
        data.line_v_ang_min > data.line_v_ang_max,
        "line",
        lambda _: "has a least angle difference above its greatest. Correct its angle limits.",
    )


def _units(inspector: _Inspector, units: Units) -> None:
    dim, p_min, p_max = (
        units.dim,
        *(quantities.share_of(units[f"p_{end}_pu"], units["p_nom"]) for end in ("min", "max")),
    )

    def crossing(unit: xr.Dataset) -> str:
        lower, upper = (unit[f"{dim}_p_{end}_pu"].item() * unit[f"{dim}_p_nom"].item() for end in ("min", "max"))
        remedy = "Lower p_min_pu or raise p_max_pu."
        return f"has a minimum output of {lower:g} MW, above its maximum of {upper:g} MW. {remedy}"

    crossed = p_min > p_max
    # A committable unit whose maximum drops below its minimum for a while is on outage.
    on_outage = units["committable"] & ~crossed.all([other for other in crossed.dims if other != dim])
    inspector.refuse(crossed & ~on_outage, dim, crossing)
    if np.isinf(units["p_nom"].values).any():
        inspector.refuse(
            (p_min == np.inf) | (p_max == -np.inf),
            dim,
            lambda _: "must run at a share of an infinite p_nom. Let its limits take in 0, or give it a capacity.",
        )
    if units.uses("p_nom_mod"):
        count = units["p_nom"] / units["p_nom_mod"]
        inspector.refuse(
            units["committable"]
            & ~units["p_nom_extendable"]
            & (units["p_nom_mod"] > 0)
            & ~(abs(count - count.round()) < 1e-6),
            dim,
            lambda _: "is committed in modules, but p_nom is no multiple of p_nom_mod. Correct one.",
        )
    if units.uses("maintainable"):
        inspector.refuse(
            units["maintainable"] & ((units["maintenance_duration"] <= 0) | np.isinf(p_max - p_min)),
            dim,
            lambda _: "is maintainable. Give it a maintenance_duration above 0, and a finite capacity.",
        )


def _generators(inspector: _Inspector) -> None:
    data = inspector.data
    if data.generator_renewable.values.any():
        inspector.refuse(
            data.generator_renewable & np.isinf(quantities.share_of(data.generator_p_max_pu, data.generator_p_nom)),
            "generator",
            lambda _: "is renewable and has no limit, so its curtailment is infinite. Set renewable to False.",
        )
    for limit in global_limits(data):
        if limit.on_fuel:
            inspector.refuse(
                (limit.generator_rate != 0) & (data.generator_efficiency == 0),
                "generator",
                lambda _: "burns a fuel that is limited, and has no efficiency. Give one above 0.",
            )
    if not data.sizes["segment"]:
        return
    inspector.refuse(
        data.segment_p_max <= quantities.segment_starts(data),
        "generator",
        lambda _: "has cost segments whose ends do not rise. List them by output, each end once.",
        "segment",
    )
    inspector.refuse(
        data.segment_marginal_cost < data.segment_marginal_cost.shift(segment=1) - CONVEXITY_TOLERANCE,
        "generator",
        lambda _: "has a cost curve whose marginal cost falls. Only convex curves are modelled; make it rise.",
        "segment",
    )


def _storage(inspector: _Inspector) -> None:
    data = inspector.data
    if data.storage_is_store.any():
        e_min, e_max = (quantities.share_of(data[f"storage_e_{end}_pu"], data.storage_e_nom) for end in ("min", "max"))
        inspector.refuse(e_min > e_max, "storage", lambda _: "has e_min_pu above e_max_pu. Correct one.")
        inspector.refuse(
            (e_min == np.inf) | (e_max == -np.inf),
            "storage",
            lambda _: "must hold a share of an infinite e_nom. Let its limits take in 0, or give it a capacity.",
        )


def _curves(inspector: _Inspector) -> None:
    data = inspector.data
    if "curve" not in data.dims:
        return
    share = data.breakpoint_p_pu
    misplaced = (share.isel(breakpoint=0) != 0) | (share.diff("breakpoint") <= 0).any("breakpoint")
    inspector.refuse(
        misplaced | ~(share.max("breakpoint") >= 1),
        "curve",
        lambda curve: (
            f'of "{curve.curve_member.item()}" needs breakpoints that rise from p_pu = 0 to 1. Correct them. '
            "PyPSA's NetCDF export can cut a curve short; its live network and its CSV folder are whole."
        ),
    )
    is_unbounded = xr.zeros_like(data.curve_member, dtype=bool)
    for dim, key in (("generator", "p_nom"), ("link", "p_nom"), ("storage", "p_nom"), ("storage", "e_nom")):
        unbounded = data[dim].values[np.atleast_2d(np.isinf(data[f"{dim}_{key}"].values)).any(axis=0)]
        is_unbounded |= (data.curve_component == dim) & data.curve_member.isin(unbounded)
    inspector.refuse(
        is_unbounded,
        "curve",
        lambda curve: f'of "{curve.curve_member.item()}" is in shares of an infinite capacity. Give a finite one.',
    )


def _capacities(inspector: _Inspector) -> None:
    data = inspector.data
    for dim, nominal in extendable_kinds(data):
        flags, (lower, upper) = is_extendable(data, dim, nominal), capacity_range(data, dim, nominal)
        module = values_of(data, f"{dim}_{nominal}_mod").values
        step = np.where(module > 0, module, np.nan)
        has_no_count = np.ceil(lower / step - COUNT_ROUND_OFF) > np.floor(upper / step + COUNT_ROUND_OFF)
        price, rate, life = (values_of(data, f"{dim}_{key}") for key in ("overnight_cost", "discount_rate", "lifetime"))
        has_curve = "curve" in data.dims and data[dim].isin(data.curve_member[data.curve_component == dim])
        faults = {
            f"has no {nominal} within {nominal}_min, {nominal}_max and {nominal}_set. Correct one.": lower > upper,
            f"has no multiple of {nominal}_mod within its limits. Widen them.": has_no_count & (lower <= upper),
            "has an overnight_cost. Give it a discount_rate, and a lifetime above 0.": price.notnull()
            & ~((rate > -1) & (life > 0)),
            "has a piecewise curve, which needs a fixed capacity. Give one value.": has_curve,
        }
        for complaint, wrong in faults.items():
            inspector.refuse(flags & wrong, dim, partial(_saying, f"is extendable, and {complaint}"))


def _saying(complaint: str, _: xr.Dataset) -> str:
    return complaint


def _periods(inspector: _Inspector, faults: Faults) -> None:
    data = inspector.data
    if has_periods(data) != ("time_period" in data):
        faults.add("The network's dataset needs both the dimension period and the variable time_period, or neither.")
    elif has_periods(data):
        of_time = data.time_period
        is_astray = ~of_time.isin(data.period.values) | (of_time < of_time.shift(time=1))
        inspector.refuse(is_astray, "time", lambda _: "is out of order. List the snapshots period by period, rising.")
    else:
        for dim in (dim for dim in ("constraint", "capacity_limit") if f"{dim}_period" in data):
            complaint = "has an investment_period, but the network has no periods. Leave that empty."
            inspector.refuse(data[f"{dim}_period"].notnull(), dim, partial(_saying, complaint))


def require_supply(data: xr.Dataset, faults: Faults) -> None:
    """Every island that has load must have a generator."""
    buses = data.indexes["bus"]
    if not buses.is_unique or not all(data[key].to_index().isin(buses).all() for key in BUS_KEYS if key != "load_bus"):
        return  # the islands are not known until the names are mended
    data = data.isel(load=data.load_bus.to_index().isin(buses))
    island = topology.islands(data)
    supplied = island[attached_buses(data, (key for key in bus_keys(data) if not key.startswith(("load", "line"))))]
    if np.isin(island, supplied).all():
        return
    demand = quantities.demand(data).values
    stranded = [
        number
        for number in np.setdiff1d(island[(demand != 0).any(axis=(0, 1))], supplied)
        if not np.allclose(np.nansum(demand[..., island == number], axis=-1), 0)
    ]
    faults.add_alike(
        (
            f"The load at bus {listing(buses[(island == number) & demand.any(axis=(0, 1))])} has no supply: no line "
            "in service leads from there to a generator. Connect it, or remove the load."
            for number in stranded
        ),
        len(stranded),
    )
