"""The capacities that a plan chooses: their limits, their modules and their cost."""

import numpy as np
import xarray as xr

from gridopt.check.report import POWER_TOLERANCE, Findings
from gridopt.network.capacities import (
    OPTIMISED,
    assets_in_service,
    assets_of,
    by_asset,
    capital_costs,
    extendable_kinds,
    is_extendable,
)
from gridopt.network.capacity_limits import capacity_limits
from gridopt.network.periods import REPEATED, has_periods, in_service, period_weights


def check_capacities(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> float:
    """Gives their cost over all periods. That the operation keeps to them is checked on the network as it is built."""
    stated = {kind: data[OPTIMISED[kind]].sel({kind[0]: network[kind[0]]}) for kind in extendable_kinds(network)}
    if not stated:
        return 0.0

    def require(rule: str, excess: xr.DataArray, tolerance: float = POWER_TOLERANCE) -> None:
        own = excess if has_periods(network) else excess.isel(period=0, drop=True, missing_dims="ignore")
        findings.require(rule, own, "", tolerance)

    for (dim, nominal), values in stated.items():
        given = network[f"{dim}_{nominal}"].isel(scenario=0, drop=True, missing_dims="ignore")
        given = xr.where(in_service(network, dim), given, 0.0)
        is_free = is_extendable(network, dim, nominal)
        require("fixed capacity", abs(values - given).where(~is_free & (values != given), 0))
    capacity, serves, assets = by_asset(network, stated), assets_in_service(network), assets_of(network)
    lower, upper, module = (assets[name].to_xarray() for name in ("lower", "upper", "module"))
    require("capacity", abs(capacity - data.capacity))
    require("capacity", (lower - capacity).clip(min=capacity - upper).where(serves, abs(capacity)))
    require("modules", abs(capacity - module * (capacity / module.where(module > 0)).round()).fillna(0))
    fall = (capacity.shift(period=1) - capacity).where(serves & serves.shift(period=1, fill_value=False), 0)
    require("capacity from period to period", fall if network.attrs.get(REPEATED) else abs(fall))
    limits = capacity_limits(network)
    total = (limits.factor * capacity).sum(["period", "asset"])
    tolerance = POWER_TOLERANCE + 1e-9 * np.abs(total.values).max(initial=0)
    require("limit on capacities", (limits.lower - total).clip(min=total - limits.upper), tolerance)
    return float((period_weights(network) * capital_costs(network) * capacity).sum())
