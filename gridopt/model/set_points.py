"""Bounds of variables that a set point fixes."""

import xarray as xr

# A set point may pass a limit by this much (MW or MWh), as those of a solved network do.
SET_POINT_TOLERANCE = 1e-5


def fixed_bounds(
    lower: xr.DataArray, upper: xr.DataArray, set_point: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Both become the set point where there is one. Beyond the limits they cross, and so admit no solution."""
    if set_point.isnull().all():
        return lower, upper
    is_free = set_point.isnull()
    return (
        lower.where(is_free, (lower - SET_POINT_TOLERANCE).clip(min=set_point)),
        upper.where(is_free, (upper + SET_POINT_TOLERANCE).clip(max=set_point)),
    )
