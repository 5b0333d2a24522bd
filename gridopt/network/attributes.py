"""The one table of network attributes: unit, default, valid range and meaning."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan

import numpy as np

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
LIMIT = Rule("0 or more, or inf for no limit", lambda v: v >= 0)
COUNT = Rule("a whole number, 0 or more", lambda v: np.isfinite(v) & (v >= 0) & (v == np.round(v)))
OPTIONAL = Rule("a finite number, or empty", lambda v: ~np.isinf(v))
OPTIONAL_LIMIT = Rule("0 or more, or empty for no limit", lambda v: np.isnan(v) | (np.isfinite(v) & (v >= 0)))
OPTIONAL_RATE = Rule("0 or more, or empty if it is not known", OPTIONAL_LIMIT.holds)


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

    @property
    def key(self) -> str:
        return f"{self.component}_{self.name}"


def _of(component: str) -> Callable[..., Attribute]:
    return lambda *fields, **flags: Attribute(component, *fields, **flags)


_bus, _line, _unit, _load = map(_of, ["bus", "line", "generator", "load"])

_TABLE = (
    _bus("v_nom", 1.0, "kV", "nominal voltage", POSITIVE, essential=True),
    _bus("shunt_g", 0.0, "MW", "power that a shunt draws at nominal voltage; `load_scale` leaves it alone"),
    _line("bus0", "", "", "bus where a positive flow enters", essential=True),
    _line("bus1", "", "", "bus where a positive flow leaves", essential=True),
    _line("x", 0.0, "pu", "series reactance", essential=True),
    _line("s_nom", 0.0, "MW", "rating; 0 is no capacity, inf is no limit", LIMIT, essential=True),
    _line("s_max_pu", 1.0, "1", "usable share of the rating", NOT_NEGATIVE, varies=True),
    _line("tap_ratio", 1.0, "1", "turns ratio, which multiplies the reactance", POSITIVE),
    _line("phase_shift", 0.0, "degree", "fixed shift; a positive one lowers the flow", varies=True),
    _line("v_ang_min", -inf, "degree", "least angle of bus0 over bus1", NUMBER),
    _line("v_ang_max", inf, "degree", "greatest angle of bus0 over bus1", NUMBER),
    _line("length", 0.0, "km", "length; 0 where it is not known", NOT_NEGATIVE),
    _line("is_transformer", False, "", "whether the line is a transformer"),
    _unit("bus", "", "", "bus that the generator feeds", essential=True),
    _unit("p_nom", 0.0, "MW", "capacity", NOT_NEGATIVE, essential=True),
    _unit("p_min_pu", 0.0, "1", "least output while running, as a share of `p_nom`", varies=True),
    _unit("p_max_pu", 1.0, "1", "greatest output, as a share of `p_nom`", varies=True),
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
    _unit("p_init", nan, "MW", "output just before the first snapshot", OPTIONAL),
    _unit("ramp_limit_up", nan, "1", "greatest rise per snapshot, of `p_nom`", OPTIONAL_LIMIT, varies=True),
    _unit("ramp_limit_down", nan, "1", "greatest fall per snapshot, of `p_nom`", OPTIONAL_LIMIT, varies=True),
    _unit("ramp_limit_start_up", nan, "1", "greatest output just after a start, of `p_nom`", OPTIONAL_LIMIT),
    _unit("ramp_limit_shut_down", nan, "1", "greatest output just before a stop, of `p_nom`", OPTIONAL_LIMIT),
    _load("bus", "", "", "bus that the load draws from", essential=True),
    _load("p_set", 0.0, "MW", "demand", varies=True, essential=True),
    Attribute("time", "weight", 1.0, "h", "hours that the snapshot stands for in the cost", NOT_NEGATIVE),
    Attribute("scenario", "probability", 1.0, "1", "probability of the scenario", NOT_NEGATIVE),
    Attribute("segment", "p_max", nan, "MW", "output at which a segment of the cost curve ends", OPTIONAL),
    Attribute("segment", "marginal_cost", nan, "currency/MWh", "cost of energy within the segment", OPTIONAL),
    Attribute("segment", "heat_rate", nan, "GJ/MWh", "fuel burnt for each further MWh in the segment", OPTIONAL_RATE),
    Attribute("emission", "rate", nan, "kg/GJ", "pollutant released by the fuel burnt", OPTIONAL_RATE),
    Attribute("pollutant", "impact_factor", 1.0, "1", "impact of 1 kg, in kg of CO2 or another reference"),
)

ATTRIBUTES = {attribute.key: attribute for attribute in _TABLE}
COMPONENTS = ("bus", "line", "generator", "load")


def attributes_of(component: str) -> dict[str, Attribute]:
    return {attribute.name: attribute for attribute in _TABLE if attribute.component == component}


def dimensions_of(attribute: Attribute) -> tuple[str, ...]:
    """The dimensions of an attribute that is not a time series."""
    pairs = {"segment": ("generator", "segment"), "emission": ("generator", "pollutant")}
    return pairs.get(attribute.component, (attribute.component,))
