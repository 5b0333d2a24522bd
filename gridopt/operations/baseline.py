"""The operation without devices, which travels with that with them until it is summed up as indicators."""

import xarray as xr

from gridopt.indicators import as_before, indicators
from gridopt.network.quantities import SNAPSHOT

_SUFFIX = "_without_devices"


def as_baseline(operation: xr.Dataset) -> dict[str, xr.DataArray]:
    """Its variables by snapshot, under names that can stand beside those of the operation with devices."""
    return {
        f"{name}{_SUFFIX}": values
        for name, values in operation.items()
        if values.dims[:2] == SNAPSHOT and "outage" not in values.dims
    }


def baseline_names(variables: xr.Dataset) -> list[str]:
    return [str(name) for name, values in variables.items() if str(name).endswith(_SUFFIX) and values.ndim]


def with_baseline_summed_up(
    variables: xr.Dataset, network: xr.Dataset, commits: bool, shedding_price: float | None
) -> xr.Dataset:
    """Of the baseline, only the flows and the indicators stay. Most of it would double the size of the result."""
    if f"p{_SUFFIX}" not in variables:
        return variables
    names = baseline_names(variables)
    baseline = xr.Dataset({name.removesuffix(_SUFFIX): variables[name] for name in names})
    found = indicators(baseline, [network], commits, shedding_price).drop_vars("flow")
    kept = variables.drop_vars(set(names) - {f"flow{_SUFFIX}"})
    return kept.assign(as_before(found, variables.indexes["line"]))
