"""The network as the keys of a study change it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridopt.network import topology
from gridopt.network.attributes import uses
from gridopt.network.periods import with_repeated_periods
from gridopt.network.quantities import STATED_HOURS_PER_YEAR
from gridopt.network.samples import with_selected_snapshots


def as_studied(data: xr.Dataset, study: Mapping[str, Any]) -> xr.Dataset:
    if study.get("snapshots"):
        data = with_selected_snapshots(data, study["snapshots"])
    if study.get("hours_per_year"):
        data = data.assign_attrs({STATED_HOURS_PER_YEAR: study["hours_per_year"]})
    data = _scaled(data.copy(), ("load_p_set", "load_q_set"), study.get("load_scale", 1.0))
    data = _with_scaled_ratings(data, study.get("line_limit_scale", 1.0))
    if study.get("scenarios"):
        data = _with_scenarios(data, study["scenarios"])
    if periods := study.get("periods"):
        data = with_repeated_periods(data, *(periods[key] for key in ("years", "end", "load_growth", "discount_rate")))
    return data


def commits_units(study: Mapping[str, Any]) -> bool:
    """Whether the study lets committable units stop."""
    return bool(study["problem"] == "unit_commitment" or study.get("unit_status", "on") != "on")


def _scaled(data: xr.Dataset, keys: Sequence[str], factor: float) -> xr.Dataset:
    """A factor of 1.0 still turns whole numbers into floats."""
    changes = {key: data[key] * factor for key in keys if factor != 1 or data.variables[key].dtype != float}
    return data.assign(changes) if changes else data


def _with_scaled_ratings(data: xr.Dataset, factor: float) -> xr.Dataset:
    """An extendable line is paid for by its `s_nom`, so there the factor goes on the usable share."""
    if not uses(data, "line_s_nom_extendable"):
        return _scaled(data, ("line_s_nom",), factor)
    on_share = xr.where(data.line_s_nom_extendable, factor, 1.0)
    return data.assign(line_s_nom=data.line_s_nom * (factor / on_share), line_s_max_pu=data.line_s_max_pu * on_share)


def _with_scenarios(data: xr.Dataset, scenarios: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    """The network's only scenario, scaled in the way of each of `scenarios`."""

    def by_scenario(values: Any, *dims: str) -> xr.DataArray:
        return xr.DataArray(np.array(values, dtype=float), dims=("scenario", *dims))

    kilovolts = data.bus_v_nom.values[topology.bus_positions(data, data.load_bus)]
    factors = np.ones((len(scenarios), kilovolts.size))
    for row, scenario in zip(factors, scenarios, strict=True):
        row *= scenario.get("load_scale", 1.0)
        for level, factor in scenario.get("load_scale_by_kv", {}).items():
            row[np.isclose(kilovolts, float(level))] *= factor
    data = data.isel(scenario=0, drop=True)
    changes = {
        "scenario_probability": by_scenario([each.get("probability", 1 / len(scenarios)) for each in scenarios]),
        "load_p_set": by_scenario(factors, "load") * data.load_p_set,
        "load_q_set": by_scenario(factors, "load") * data.load_q_set,
        **{key: by_scenario([data[key].item()] * len(scenarios)) for key in ("scenario_co2_min", "scenario_co2_max")},
    }
    if ((weather := by_scenario([each.get("renewable_scale", 1.0) for each in scenarios])) != 1).any():
        available = weather.where(data.generator_renewable, 1) * data.generator_p_max_pu
        p_min_pu = data.generator_p_min_pu
        changes |= {
            "generator_p_max_pu": available,
            "generator_p_min_pu": np.minimum(available, p_min_pu).where(data.generator_renewable, p_min_pu),
        }
    names = np.array([each["name"] for each in scenarios], dtype=object)
    ordered = {key: values.transpose("scenario", "time", ..., missing_dims="ignore") for key, values in changes.items()}
    return data.assign(ordered).assign_coords(scenario=names)
