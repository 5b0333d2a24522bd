"""Limits on totals over all snapshots: the CO2 limit, other global constraints, and each generator's energy."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.errors import listing
from gridopt.network.attributes import uses, values_of

_ENERGY_SUMS = ("generator_e_sum_min", "generator_e_sum_max")


@dataclass(frozen=True)
class GlobalLimit:
    """lower ≤ Σ hours·rate·(fuel or output) + Σ rate·(initial − final energy) ≤ upper, in each scenario."""

    name: str  # "co2", or the constraint's own
    on_fuel: bool
    generator_rate: xr.DataArray
    storage_rate: xr.DataArray  # 0 for cyclic storage
    lower: xr.DataArray
    upper: xr.DataArray

    @property
    def title(self) -> str:
        return "CO2 limit" if self.name == "co2" else self.name


def global_limits(data: xr.Dataset) -> list[GlobalLimit]:
    """As in PyPSA, a limit lapses if nothing counts towards it."""
    stated: list[tuple] = []
    if uses(data, "scenario_co2_min") or uses(data, "scenario_co2_max"):
        rates = data.generator_co2_emissions, data.storage_co2_emissions
        stated.append(("co2", True, *rates, data.scenario_co2_min, data.scenario_co2_max))
    for name in data.indexes.get("constraint", ()):
        kind, *values = (
            values_of(data, key).sel(constraint=name, drop=True)
            for key in ("constraint_type", "rate_of_generator", "rate_of_storage", "constraint_min", "constraint_max")
        )
        stated.append((f'global constraint "{name}"', kind.item() == "primary_energy", *values))
    limits = [
        GlobalLimit(name, on_fuel, of_generators, of_storage.where(~data.storage_e_cyclic, 0), lower, upper)
        for name, on_fuel, of_generators, of_storage, lower, upper in stated
    ]
    return [limit for limit in limits if limit.generator_rate.any() or limit.storage_rate.any()]


def counted_per_output(data: xr.Dataset, limit: GlobalLimit) -> xr.DataArray:
    """What 1 MWh of each generator's output adds to the total, unless a curve gives its fuel."""
    per_unit = limit.generator_rate / values_of(data, "generator_sign")
    return per_unit / data.generator_efficiency.where(per_unit != 0, 1) if limit.on_fuel else per_unit


def has_energy_sums(data: xr.Dataset) -> bool:
    return any(uses(data, key) for key in _ENERGY_SUMS)


def energy_limit_titles(data: xr.Dataset) -> list[str]:
    """Each limit as a message names it."""
    titles = [limit.title for limit in global_limits(data)]
    for key in (key for key in _ENERGY_SUMS if uses(data, key)):
        is_limited = np.atleast_2d(np.isfinite(data[key].transpose(..., "generator").values)).any(axis=0)
        titles.append(f"{key.removeprefix('generator_')} of generator {listing(data.generator.values[is_limited])}")
    return titles


def without_energy_limits(data: xr.Dataset) -> xr.Dataset:
    unlimited = data.scenario_co2_max.copy(data=np.full(data.scenario_co2_max.shape, np.inf))
    data = data.drop_vars(_ENERGY_SUMS, errors="ignore").drop_dims("constraint", errors="ignore")
    return data.assign(scenario_co2_min=-unlimited, scenario_co2_max=unlimited)
