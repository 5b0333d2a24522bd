"""Limits on totals over all snapshots: the CO2 limit, other global constraints, and each generator's energy."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.errors import listing
from gridopt.network.attributes import uses, values_of
from gridopt.network.periods import has_periods, limit_spans, periods_of

_ENERGY_SUMS = ("generator_e_sum_min", "generator_e_sum_max")


@dataclass(frozen=True)
class GlobalLimit:
    """lower ≤ Σ hours·rate·(fuel or output) + Σ rate·(initial − final energy) ≤ upper, in each scenario."""

    constraint: str | None  # its label among the network's constraints; None for the CO2 limit
    on_fuel: bool
    generator_rate: xr.DataArray
    storage_rate: xr.DataArray  # 0 for cyclic storage
    lower: xr.DataArray
    upper: xr.DataArray
    period: float = np.nan  # the one that it holds in, if it does not hold for all together

    @property
    def name(self) -> str:
        return "co2" if self.constraint is None else f'global constraint "{self.constraint}"'

    @property
    def title(self) -> str:
        return "CO2 limit" if self.constraint is None else self.name


def global_limits(data: xr.Dataset) -> list[GlobalLimit]:
    """As in PyPSA, a limit lapses if nothing counts towards it."""
    stated: list[tuple] = []
    if uses(data, "scenario_co2_min") or uses(data, "scenario_co2_max"):
        rates = data.generator_co2_emissions, data.storage_co2_emissions
        stated.append((None, True, np.nan, *rates, data.scenario_co2_min, data.scenario_co2_max))
    keys = "constraint_type constraint_period rate_of_generator rate_of_storage constraint_min constraint_max"
    for name in data.indexes.get("constraint", ()):
        kind, period, *values = (values_of(data, key).sel(constraint=name, drop=True) for key in keys.split())
        stated.append((name, kind.item() == "primary_energy", period.item(), *values))
    cycles = data.storage_e_cyclic
    if has_periods(data):
        cycles = cycles | values_of(data, "storage_e_cyclic_per_period")
    limits = [
        GlobalLimit(name, on_fuel, of_generators, of_storage.where(~cycles, 0), lower, upper, period)
        for name, on_fuel, period, of_generators, of_storage, lower, upper in stated
    ]
    return [limit for limit in limits if limit.generator_rate.any() or limit.storage_rate.any()]


def counted_per_output(data: xr.Dataset, limit: GlobalLimit) -> xr.DataArray:
    """What 1 MWh of each generator's output adds to the total, unless a curve gives its fuel."""
    per_unit = limit.generator_rate / values_of(data, "generator_sign")
    return per_unit / data.generator_efficiency.where(per_unit != 0, 1) if limit.on_fuel else per_unit


def has_energy_sums(data: xr.Dataset) -> bool:
    return any(uses(data, key) for key in _ENERGY_SUMS)


def energy_sum_names(data: xr.Dataset) -> xr.DataArray:
    """By generator: the name of the limit on its energy; empty if it has none."""
    ends = [np.atleast_2d(values_of(data, key).transpose(..., "generator").values) for key in _ENERGY_SUMS]
    names = np.where(np.isfinite(np.vstack(ends)).any(axis=0), "energy of " + data.generator.values.astype(object), "")
    return xr.DataArray(names, coords=[data.indexes["generator"]])


def limits_over_periods(data: xr.Dataset) -> xr.Dataset:
    """All limits on totals, as lower ≤ Σ factor·total ≤ upper over the periods.

    `factor` is over (limit, span, period), and the ends over (scenario, limit).
    """
    stated = [(each.name, limit_spans(data, each.period), each.lower, each.upper) for each in global_limits(data)]
    ends, spans = [values_of(data, key) for key in _ENERGY_SUMS], limit_spans(data, counts_years=False)
    for position, name in enumerate(energy_sum_names(data).values):
        if name:
            stated.append((name, spans, ends[0].isel(generator=position), ends[1].isel(generator=position)))
    factor = np.zeros((len(stated), spans.sizes["span"], spans.sizes["period"]))
    lower, upper = np.zeros((2, data.sizes["scenario"], len(stated)))
    for number, (_, own, least, most) in enumerate(stated):
        factor[number, : len(own)], lower[:, number], upper[:, number] = own.values, least.values, most.values
    variables = {
        "factor": (("limit", "span", "period"), factor),
        "lower": (("scenario", "limit"), lower),
        "upper": (("scenario", "limit"), upper),
    }
    names = np.array([name for name, *_ in stated], dtype=object)
    coords = {"limit": names, "span": spans.span, "period": periods_of(data), "scenario": data.indexes["scenario"]}
    return xr.Dataset(variables, coords)


def energy_limit_titles(data: xr.Dataset) -> list[str]:
    """Each limit as a message names it."""
    titles = [limit.title for limit in global_limits(data)]
    for key in (key for key in _ENERGY_SUMS if uses(data, key)):
        is_limited = np.atleast_2d(np.isfinite(data[key].transpose(..., "generator").values)).any(axis=0)
        titles.append(f"{key.removeprefix('generator_')} of generator {listing(data.generator.values[is_limited])}")
    return titles


def without_energy_limits(data: xr.Dataset) -> xr.Dataset:
    if not energy_limit_titles(data) and "constraint" not in data.dims:
        return data
    unlimited = data.scenario_co2_max.copy(data=np.full(data.scenario_co2_max.shape, np.inf))
    data = data.drop_vars(_ENERGY_SUMS, errors="ignore").drop_dims("constraint", errors="ignore")
    return data.assign(scenario_co2_min=-unlimited, scenario_co2_max=unlimited)
