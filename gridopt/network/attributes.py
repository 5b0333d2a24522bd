"""The one table of network attributes: unit, default, valid range and meaning."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import inf, nan

import numpy as np
import xarray as xr

# Reactances are held in per unit on this power, as in most published cases.
BASE_MVA = 100.0
PHASES = 3
KM_PER_MILE = 1.609344
HOURS_PER_YEAR = 8760


@dataclass(frozen=True)
class Rule:
    """What a number must be, in words and as a test."""

    wording: str
    holds: Callable[[np.ndarray], np.ndarray]


FINITE = Rule("a finite number", np.isfinite)
NUMBER = Rule("a number", lambda v: ~np.isnan(v))
POSITIVE = Rule("a finite number above 0", lambda v: np.isfinite(v) & (v > 0))
NOT_NEGATIVE = Rule("a finite number, 0 or more", lambda v: np.isfinite(v) & (v >= 0))
NOT_POSITIVE = Rule("0 or less", lambda v: v <= 0)
NOT_ZERO = Rule("a finite number other than 0", lambda v: np.isfinite(v) & (v != 0))
SHARE = Rule("from 0 to 1", lambda v: (v >= 0) & (v <= 1))
LOWER = Rule("a number, or -inf for no limit", lambda v: v < inf)
UPPER = Rule("a number, or inf for no limit", lambda v: v > -inf)
SIDE = Rule("0 or 1", lambda v: (v == 0) | (v == 1))
LIMIT = Rule("0 or more, or inf for no limit", lambda v: v >= 0)
COUNT = Rule("a whole number, 0 or more", lambda v: np.isfinite(v) & (v >= 0) & (v == np.round(v)))
OPTIONAL = Rule("a finite number, or empty", lambda v: ~np.isinf(v))
OPTIONAL_LIMIT = Rule("0 or more, or empty for no limit", lambda v: np.isnan(v) | (v >= 0))
OPTIONAL_RATE = Rule("0 or more, or empty if it is not known", lambda v: np.isnan(v) | (np.isfinite(v) & (v >= 0)))


@dataclass(frozen=True)
class Attribute:
    """One property of a component. In the dataset it is the variable `<component>_<name>`."""

    component: str
    name: str
    default: float | bool | str
    unit: str
    meaning: str
    rule: Rule = FINITE
    varies: bool = False  # may be a time series
    essential: bool = False  # an empty cell is a gap in the data, not a wish for the default
    choices: tuple[str, ...] = ()  # all that a text may be
    by_scenario: bool = False  # may differ between scenarios, though it is no time series
    rare: bool = False  # is in the dataset only if some member uses it; read it with `values_of`

    @property
    def key(self) -> str:
        return f"{self.component}_{self.name}"


def _of(component: str) -> Callable[..., Attribute]:
    return lambda *fields, **flags: Attribute(component, *fields, **flags)


COMPONENTS = ("bus", "line", "generator", "load", "storage", "link")
_bus, _line, _unit, _load, _storage, _link = map(_of, COMPONENTS)

_TABLE = (
    _bus("v_nom", 1.0, "kV", "nominal voltage", POSITIVE, essential=True),
    _bus("shunt_g", 0.0, "MW", "power that a shunt draws at nominal voltage; `load_scale` leaves it alone"),
    _bus("shunt_b", 0.0, "MVAr", "reactive power that a shunt injects at nominal voltage"),
    _bus("v_mag_pu_set", 1.0, "pu", "voltage that a PV or slack generator holds", POSITIVE, varies=True),
    _bus("v_ang_set", 0.0, "degree", "angle that a slack generator holds"),
    _bus("v_mag_pu_min", 0.0, "pu", "minimum voltage that an AC check accepts", NOT_NEGATIVE),
    _bus("v_mag_pu_max", inf, "pu", "greatest voltage that an AC check accepts", LIMIT),
    _bus("carrier", "AC", "", "kind of energy; on any but AC, resistances divide the flows"),
    _bus("x", 0.0, "1", "longitude, or another position from left to right"),
    _bus("y", 0.0, "1", "latitude, or another position from bottom to top"),
    _line("bus0", "", "", "bus where a positive flow enters", essential=True),
    _line("bus1", "", "", "bus where a positive flow leaves", essential=True),
    _line("x", 0.0, "pu", "series reactance; in a DC grid, the resistance", essential=True),
    _line("r", 0.0, "pu", "series resistance"),
    _line("g", 0.0, "pu", "shunt conductance of the whole line"),
    _line("b", 0.0, "pu", "shunt susceptance of the whole line"),
    _line("model", "pi", "", "where the shunt sits: half at each end, or in the middle", choices=("pi", "t")),
    _line("s_nom", 0.0, "MW", "rating; 0 is no capacity, inf is no limit", LIMIT, essential=True, by_scenario=True),
    _line("s_max_pu", 1.0, "1", "usable share of the rating", NOT_NEGATIVE, varies=True),
    _line("tap_ratio", 1.0, "1", "turns ratio, which multiplies the reactance", POSITIVE),
    _line("tap_side", 0.0, "1", "end at which the ratio sits", SIDE),
    _line("phase_shift", 0.0, "degree", "fixed shift; a positive one lowers the flow", varies=True),
    _line("phase_shift_min", 0.0, "degree", "if below `phase_shift_max`, the shift is optimised between the two"),
    _line("phase_shift_max", 0.0, "degree", "greatest optimised shift"),
    _line("v_ang_min", -inf, "degree", "minimum angle of bus0 over bus1", NUMBER),
    _line("v_ang_max", inf, "degree", "greatest angle of bus0 over bus1", NUMBER),
    _line("length", 0.0, "km", "length; 0 where it is not known", NOT_NEGATIVE),
    _line("is_transformer", False, "", "whether the line is a transformer"),
    _unit("bus", "", "", "bus that the generator feeds", essential=True),
    _unit("p_nom", 0.0, "MW", "capacity; inf is no limit", LIMIT, essential=True, by_scenario=True),
    _unit("p_min_pu", 0.0, "1", "minimum output while running, as a share of `p_nom`", LOWER, varies=True),
    _unit("p_max_pu", 1.0, "1", "greatest output, as a share of `p_nom`", UPPER, varies=True),
    _unit("marginal_cost", 0.0, "currency/MWh", "cost of energy", varies=True, essential=True),
    _unit("marginal_cost_quadratic", 0.0, "currency/MW²h", "cost of output squared", NOT_NEGATIVE, varies=True),
    _unit("renewable", False, "", "weather-driven: holds no reserve, and unused output counts as curtailed"),
    _unit("curtailment_cost", 0.0, "currency/MWh", "cost of a renewable's unused output", varies=True),
    _unit("reserve_up_cost", 0.0, "currency/MWh", "price of 1 MW of upward reserve", NOT_NEGATIVE, varies=True),
    _unit("reserve_down_cost", 0.0, "currency/MWh", "price of 1 MW of downward reserve", NOT_NEGATIVE, varies=True),
    _unit("heat_rate", nan, "GJ/MWh", "fuel burnt for each further MWh, unless segments give it", OPTIONAL_RATE),
    _unit("committable", False, "", "whether `unit_commitment` may switch it off"),
    _unit("stand_by_cost", 0.0, "currency/h", "no-load cost of a running committable unit", varies=True),
    _unit("start_up_cost", 0.0, "currency", "cost of one start", NOT_NEGATIVE, varies=True),
    _unit("shut_down_cost", 0.0, "currency", "cost of one stop", NOT_NEGATIVE, varies=True),
    _unit("min_up_time", 0.0, "snapshots", "shortest run", COUNT),
    _unit("min_down_time", 0.0, "snapshots", "shortest pause", COUNT),
    _unit("up_time_before", 1.0, "snapshots", "time on before the first snapshot", COUNT),
    _unit("down_time_before", 0.0, "snapshots", "time off before the first snapshot; wins if above 0", COUNT),
    _unit("p_init", nan, "MW", "output just before the first snapshot", OPTIONAL, by_scenario=True),
    _unit("ramp_limit_up", nan, "1", "greatest rise per snapshot, of `p_nom`", OPTIONAL_LIMIT, varies=True),
    _unit("ramp_limit_down", nan, "1", "greatest fall per snapshot, of `p_nom`", OPTIONAL_LIMIT, varies=True),
    _unit("ramp_limit_start_up", nan, "1", "greatest output just after a start, of `p_nom`", OPTIONAL_LIMIT),
    _unit("ramp_limit_shut_down", nan, "1", "greatest output just before a stop, of `p_nom`", OPTIONAL_LIMIT),
    _unit("p_set", nan, "MW", "output at which the unit is fixed, in every problem", OPTIONAL, varies=True),
    _unit("p_scheduled", 0.0, "MW", "output in a power flow where `p_set` is empty", varies=True),
    _unit("q_set", 0.0, "MVAr", "reactive output of a PQ generator", varies=True),
    _unit("q_min", -inf, "MVAr", "minimum reactive output, with `reactive_limits`", NUMBER),
    _unit("q_max", inf, "MVAr", "greatest reactive output, with `reactive_limits`", NUMBER),
    _unit("control", "PQ", "", "what it holds in a power flow", choices=("PQ", "PV", "Slack")),
    _unit("carrier", "", "", "fuel or technology"),
    _unit("efficiency", 1.0, "1", "output over fuel, for the CO2 limit", varies=True),
    _unit("co2_emissions", 0.0, "t/MWh", "what its carrier releases for 1 MWh of fuel, under the CO2 limit"),
    _load("bus", "", "", "bus that the load draws from", essential=True),
    _load("p_set", 0.0, "MW", "demand", varies=True, essential=True),
    _load("q_set", 0.0, "MVAr", "reactive demand", varies=True),
    _storage("bus", "", "", "bus that it is joined to", essential=True),
    _storage("is_store", False, "", "whether it is a store: no limit on power, and costs on its net output"),
    _storage("p_nom", 0.0, "MW", "rated power", LIMIT, essential=True, by_scenario=True),
    _storage("p_min_pu", -1.0, "1", "greatest charging, as a negative share of `p_nom`", NOT_POSITIVE, varies=True),
    _storage("p_max_pu", 1.0, "1", "greatest output, as a share of `p_nom`", LIMIT, varies=True),
    _storage("max_hours", 1.0, "h", "energy that it holds, in hours of `p_nom`", LIMIT, by_scenario=True),
    _storage("e_nom", 0.0, "MWh", "energy that a store holds", LIMIT, essential=True, by_scenario=True),
    _storage("e_min_pu", 0.0, "1", "minimum energy, as a share of `e_nom`", LOWER, varies=True),
    _storage("e_max_pu", 1.0, "1", "greatest energy, as a share of `e_nom`", UPPER, varies=True),
    _storage("e_initial", 0.0, "MWh", "energy before the first snapshot", by_scenario=True),
    _storage("e_cyclic", False, "", "whether it ends with the energy that it began with, whatever that is"),
    _storage("e_set", nan, "MWh", "energy at which it is fixed", OPTIONAL, varies=True),
    _storage("efficiency_store", 1.0, "1", "share of the charging that is stored", NOT_NEGATIVE, varies=True),
    _storage("efficiency_dispatch", 1.0, "1", "share of the energy drawn that is given out", POSITIVE, varies=True),
    _storage("standing_loss", 0.0, "1/h", "share of the energy lost each hour", SHARE, varies=True),
    _storage("inflow", 0.0, "MW", "natural inflow, which may be spilt", varies=True),
    _storage("marginal_cost", 0.0, "currency/MWh", "cost of output", varies=True),
    _storage("marginal_cost_storage", 0.0, "currency/MWh/h", "cost of holding energy", varies=True),
    _storage("spill_cost", 0.0, "currency/MWh", "cost of spilt inflow", varies=True),
    _storage("p_set", nan, "MW", "net output at which it is fixed, in every problem", OPTIONAL, varies=True),
    _storage("p_scheduled", 0.0, "MW", "net output in a power flow where `p_set` is empty", varies=True),
    _storage("q_set", 0.0, "MVAr", "reactive output", varies=True),
    _storage("carrier", "", "", "technology"),
    _storage("co2_emissions", 0.0, "t/MWh", "what its carrier releases for 1 MWh drawn down, under the CO2 limit"),
    _link("bus0", "", "", "bus that a positive flow is drawn from", essential=True),
    _link("bus1", "", "", "bus that gets the flow times the efficiency", essential=True),
    _link("p_nom", 0.0, "MW", "capacity; inf is no limit", LIMIT, essential=True, by_scenario=True),
    _link("p_min_pu", 0.0, "1", "minimum flow, as a share of `p_nom`; −1 for both ways", LOWER, varies=True),
    _link("p_max_pu", 1.0, "1", "greatest flow, as a share of `p_nom`", UPPER, varies=True),
    _link("efficiency", 1.0, "1", "what arrives, over what is drawn", varies=True),
    _link("marginal_cost", 0.0, "currency/MWh", "cost of what is drawn", varies=True),
    _link("p_set", nan, "MW", "flow at which it is fixed, in every problem", OPTIONAL, varies=True),
    _link("carrier", "", "", "technology"),
    Attribute("time", "weight_stores", 1.0, "h", "hours that pass for storage", NOT_NEGATIVE),
    Attribute("time", "weight_generators", 1.0, "h", "hours that it stands for under the CO2 limit", NOT_NEGATIVE),
    Attribute("scenario", "co2_min", -inf, "t", "least CO2 over all snapshots", NUMBER),
    Attribute("scenario", "co2_max", inf, "t", "greatest CO2 over all snapshots", NUMBER),
    Attribute("time", "weight", 1.0, "h", "hours that the snapshot stands for in the cost", NOT_NEGATIVE),
    Attribute("scenario", "probability", 1.0, "1", "probability of the scenario", NOT_NEGATIVE),
    Attribute("segment", "p_max", nan, "MW", "output at which a segment of the cost curve ends", OPTIONAL),
    Attribute("segment", "marginal_cost", nan, "currency/MWh", "cost of energy within the segment", OPTIONAL),
    Attribute("segment", "heat_rate", nan, "GJ/MWh", "fuel burnt for each further MWh in the segment", OPTIONAL_RATE),
    Attribute("emission", "rate", nan, "kg/GJ", "pollutant released by the fuel burnt", OPTIONAL_RATE),
    Attribute("pollutant", "impact_factor", 1.0, "1", "impact of 1 kg, in kg of CO2 or another reference"),
)

# A link's ports beyond bus0 and bus1.
MORE_PORTS = range(2, 21)
# What a link shares with a generator. The blocks of commitment, ramps and maintenance serve both.
_OF_GENERATORS_AND_LINKS = (
    "marginal_cost_quadratic committable stand_by_cost start_up_cost shut_down_cost min_up_time min_down_time "
    "up_time_before down_time_before p_init ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down"
)


def _port(number: int) -> list[Attribute]:
    suffix, bus = "" if number == 1 else str(number), f"bus{number}"
    efficiency = _link(f"efficiency{suffix}", 1.0 if number else -1.0, "1", f"what {bus} gets, over the flow")
    return [
        *([_link(bus, "", "", "a further bus that the link feeds or draws from")] if number > 1 else []),
        *([replace(efficiency, varies=True)] if number != 1 else []),
        _link(f"delay{suffix}", 0.0, "h", f"time that the flow takes to reach {bus}", NOT_NEGATIVE),
        _link(f"cyclic_delay{suffix}", True, "", "whether what leaves last arrives in the first snapshots"),
    ]


# The capacities that `planning` can size, each as its component and its attribute.
NOMINALS = (("generator", "p_nom"), ("storage", "p_nom"), ("storage", "e_nom"), ("link", "p_nom"), ("line", "s_nom"))
CAPACITY_LIMITS = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
    "bus_capacity_limit",
    "growth_limit",
)


def _sizing(component: str, nominal: str) -> list[Attribute]:
    of, unit = _of(component), "MWh" if nominal == "e_nom" else "MW"
    modules = [of(f"{nominal}_mod", 0.0, unit, f"size of the modules in which `{nominal}` is built", NOT_NEGATIVE)]
    return [
        of(f"{nominal}_extendable", False, "", f"whether `planning` chooses `{nominal}`"),
        of(f"{nominal}_min", 0.0, unit, f"least `{nominal}` that may be chosen", LOWER, by_scenario=True),
        of(f"{nominal}_max", inf, unit, f"greatest `{nominal}` that may be chosen", LIMIT, by_scenario=True),
        of(f"{nominal}_set", nan, unit, f"`{nominal}` that must be chosen", OPTIONAL_RATE, by_scenario=True),
        of(f"{nominal}_opt", nan, unit, f"`{nominal}` that PyPSA chose", OPTIONAL, by_scenario=True),
        *(modules if component in ("storage", "line") else []),
    ]


def _prices(component: str) -> list[Attribute]:
    of, unit = _of(component), "currency/MW"
    return [
        of("capital_cost", 0.0, unit, "cost of capacity over the snapshots of one period", by_scenario=True),
        of("fom_cost", 0.0, unit, "fixed cost of operation and maintenance, over the same", by_scenario=True),
        of("overnight_cost", nan, unit, "price whose annuity replaces `capital_cost`", OPTIONAL, by_scenario=True),
        of("discount_rate", nan, "1", "rate of interest of that annuity", OPTIONAL, by_scenario=True),
    ]


_SIZED = dict.fromkeys(component for component, _ in NOMINALS)
# These say nothing once every capacity is fixed.
SIZING = (
    *(attribute for pair in NOMINALS for attribute in _sizing(*pair)),
    *(attribute for component in _SIZED for attribute in _prices(component)),
    _line("carrier", "", "", "technology, for limits on expansion; if empty, the carrier of bus0"),
    _link("length", 0.0, "km", "length, for limits on expansion", NOT_NEGATIVE),
)
_capacity_limit = _of("capacity_limit")

_RARE = (
    *SIZING,
    *(_of(each)("build_year", 0.0, "year", "first year in service, if there are periods") for each in _SIZED),
    *(_of(each)("lifetime", inf, "year", "years in service from `build_year`", NUMBER) for each in _SIZED),
    _storage("e_cyclic_per_period", False, "", "whether it ends each period with the energy that it began it with"),
    _storage("e_initial_per_period", False, "", "whether it begins each period with `e_initial`"),
    Attribute("time", "period", nan, "year", "investment period that the snapshot belongs to"),
    Attribute("time", "run", 0.0, "1", "run that it belongs to, in a sample that `snapshots` has selected", COUNT),
    Attribute("time", "share", 1.0, "1", "share of its period's weight that the key `snapshots` has selected", SHARE),
    _line("num_parallel", 1.0, "1", 'number of circuits, of which `"n-1"` takes one at a time', NOT_NEGATIVE),
    Attribute("period", "weight", 1.0, "1", "factor on the period's costs: its years, discounted", NOT_NEGATIVE),
    Attribute("period", "years", 1.0, "year", "factor on the period's totals in global constraints", NOT_NEGATIVE),
    _capacity_limit("type", "", "", "what is summed", choices=CAPACITY_LIMITS),
    _capacity_limit("carrier", "", "", "carrier that counts; for transmission, a list of them"),
    _capacity_limit("bus", "", "", "bus at which capacity counts; empty for all"),
    _capacity_limit("period", nan, "year", "period whose capacity counts; empty for all", OPTIONAL),
    _capacity_limit("min", -inf, "1", "least total", LOWER, by_scenario=True),
    _capacity_limit("max", inf, "1", "greatest total", UPPER, by_scenario=True),
    _capacity_limit("relative_growth", 0.0, "1", "share of the last period's growth that a growth limit allows on top"),
    _bus("shunt_g_ac", 0.0, "MW", "power that a shunt draws at nominal voltage, in the AC power flow alone"),
    _unit("sign", 1.0, "1", "MW for each unit of PyPSA's output; if below 0, ramps refer to what is drawn", NOT_ZERO),
    _unit("q_per_p", nan, "MVAr/MW", "fixed ratio of reactive to active output, as of a dispatchable load", OPTIONAL),
    _unit("q_max_at_zero", inf, "MVAr", "upper capability line at 0 MW: q ≤ this + `q_max_slope`·p", UPPER),
    _unit("q_max_slope", 0.0, "MVAr/MW", "slope of the upper capability line"),
    _unit("q_min_at_zero", -inf, "MVAr", "lower capability line at 0 MW: q ≥ this + `q_min_slope`·p", LOWER),
    _unit("q_min_slope", 0.0, "MVAr/MW", "slope of the lower capability line"),
    _unit("reactive_cost", 0.0, "currency/MVArh", "cost of reactive output"),
    _unit("reactive_cost_quadratic", 0.0, "currency/MVAr²h", "cost of reactive output squared"),
    _unit("reactive_cost_constant", 0.0, "currency/h", "part of the reactive cost that does not depend on the output"),
    _unit("reactive_cost_curve", "", "", 'points of a convex reactive cost per hour, as in "-50:100 0:0 50:100"'),
    _unit("e_sum_min", -inf, "MWh", "minimum output over all snapshots", LOWER, by_scenario=True),
    _unit("e_sum_max", inf, "MWh", "greatest output over all snapshots", UPPER, by_scenario=True),
    *(
        attribute
        for of in (_unit, _link)
        for attribute in (
            of("p_nom_mod", 0.0, "MW", "size of the modules that are built and committed one by one", NOT_NEGATIVE),
            of("maintainable", False, "", "whether its maintenance is to be scheduled"),
            of("maintenance_duration", 0.0, "h", "length of one maintenance", NOT_NEGATIVE),
            of("maintenance_pu", 1.0, "1", "share of the capacity that maintenance takes", SHARE),
            of("maintenance_events", 1.0, "1", "number of maintenances", COUNT),
        )
    ),
    _storage("sign", 1.0, "1", "MW that the bus gets for each unit of net output"),
    _storage("marginal_cost_quadratic", 0.0, "currency/MW²h", "cost of output squared", NOT_NEGATIVE, varies=True),
    _storage("p_dispatch_set", nan, "MW", "output at which it is fixed", OPTIONAL, varies=True),
    _storage("p_store_set", nan, "MW", "charging at which it is fixed", OPTIONAL, varies=True),
    *(
        replace(attribute, component="link")
        for attribute in _TABLE
        if attribute.component == "generator" and attribute.name in _OF_GENERATORS_AND_LINKS.split()
    ),
    _link("p_scheduled", 0.0, "MW", "flow in a power flow where `p_set` is empty", varies=True),
    _link("is_process", False, "", "whether it is one of PyPSA's processes"),
    *(attribute for number in (0, 1, *MORE_PORTS) for attribute in _port(number)),
    Attribute("constraint", "type", "", "", "what is summed", choices=("primary_energy", "operational_limit")),
    Attribute("constraint", "carrier_attribute", "", "", "the carriers' column, or the one carrier, that counts"),
    Attribute("constraint", "period", nan, "year", "period in which it holds; empty for all together", OPTIONAL),
    Attribute("constraint", "min", -inf, "1", "least total over all snapshots", LOWER, by_scenario=True),
    Attribute("constraint", "max", inf, "1", "greatest total over all snapshots", UPPER, by_scenario=True),
    Attribute("rate", "of_generator", 0.0, "1/MWh", "what the generator's fuel or output adds to the constraint"),
    Attribute("rate", "of_storage", 0.0, "1/MWh", "what drawing down the storage adds to the constraint"),
    Attribute("curve", "component", "", "", "kind of its owner", choices=("generator", "storage", "link")),
    Attribute("curve", "member", "", "", "name of its owner"),
    Attribute("curve", "attribute", "", "", "the cost or the efficiency that it replaces"),
    Attribute("breakpoint", "p_pu", nan, "1", "output at the breakpoint, as a share of the capacity", OPTIONAL),
    Attribute("breakpoint", "value", nan, "1", "efficiency there, or marginal cost up to there", OPTIONAL),
)

ATTRIBUTES = {each.key: each for each in (*_TABLE, *(replace(attribute, rare=True) for attribute in _RARE))}
BUS_KEYS = [attribute.key for attribute in _TABLE if attribute.name in ("bus", "bus0", "bus1")]
_PAIRS = {
    "segment": ("generator", "segment"),
    "emission": ("generator", "pollutant"),
    "breakpoint": ("curve", "breakpoint"),
}


@cache
def attributes_of(component: str) -> dict[str, Attribute]:
    return {attribute.name: attribute for attribute in ATTRIBUTES.values() if attribute.component == component}


def dimensions_of(attribute: Attribute) -> tuple[str, ...]:
    """The dimensions of an attribute that is not a time series."""
    if attribute.component == "rate":
        return attribute.name.removeprefix("of_"), "constraint"
    return _PAIRS.get(attribute.component, (attribute.component,))


def values_of(data: xr.Dataset, key: str) -> xr.DataArray:
    """An attribute's values. A rare one that the dataset lacks has its default throughout."""
    if key in data:
        return data[key]
    attribute = ATTRIBUTES[key]
    coords = {dim: data.coords[dim] for dim in dimensions_of(attribute)}
    dtype = object if isinstance(attribute.default, str) else None
    return xr.DataArray(np.full([coord.size for coord in coords.values()], attribute.default, dtype), coords)


def uses(data: xr.Dataset, key: str) -> bool:
    """Whether any member has another value than the default."""
    return key in data and not is_default(data.variables[key].values, ATTRIBUTES[key]).all()


def is_default(values: np.ndarray, attribute: Attribute) -> np.ndarray:
    return np.isnan(values) if attribute.default is nan else values == attribute.default
