"""The network as the keys of a study change it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridopt.network import topology


def as_studied(data: xr.Dataset, study: Mapping[str, Any]) -> xr.Dataset:
    data = data.assign(
        load_p_set=data.load_p_set * study.get("load_scale", 1.0),
        load_q_set=data.load_q_set * study.get("load_scale", 1.0),
        line_s_nom=data.line_s_nom * study.get("line_limit_scale", 1.0),
    )
    return _with_scenarios(data, study["scenarios"]) if study.get("scenarios") else data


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
