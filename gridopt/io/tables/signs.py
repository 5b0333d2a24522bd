"""PyPSA's `sign`, which turns a generator's own unit of output into MW: 0.001 for kW, or −1 for one that draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_CAPACITIES = ("p_nom", "p_nom_mod", "p_nom_min", "p_nom_max", "p_nom_set", "p_nom_opt")
_PRICES = ("capital_cost", "fom_cost", "overnight_cost")


def rescaled(values: Mapping[str, Any], factor: Any, where: Any = np.where) -> dict[str, Any]:
    """The attributes that change when a generator's output is multiplied by `factor`. `where` suits their type."""
    changed = {name: values[name] * abs(factor) for name in _CAPACITIES if name in values}
    changed |= {name: values[name] / abs(factor) for name in _PRICES if name in values}
    changed |= {name: values[name] * factor for name in ("p_set", "p_init", "p_scheduled", "q_set")}
    changed["marginal_cost"] = values["marginal_cost"] / factor
    changed["marginal_cost_quadratic"] = values["marginal_cost_quadratic"] / factor**2
    for lower, upper, scale in (("p_min_pu", "p_max_pu", factor / abs(factor)), ("e_sum_min", "e_sum_max", factor)):
        ends = values.get(lower, -np.inf) * scale, values.get(upper, np.inf) * scale
        changed[lower], changed[upper] = where(factor > 0, *ends), where(factor > 0, *reversed(ends))
    return changed
