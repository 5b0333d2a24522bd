"""Cuts the periods into blocks of snapshots, and builds the model of each.

Blocks meet only in their linking variables: the capacities, the units that are built, the energy that storage hands
on, and each block's share of every limit on totals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.expansion.horizon import Horizon, Period
from gridopt.investment import direct
from gridopt.investment.passes import NO_LIMITS
from gridopt.investment.reach import reach_of
from gridopt.model import GridModel
from gridopt.model.algebra import Expression, pick
from gridopt.model.energy_limits import energy_sums, limit_totals
from gridopt.network.capacities import has_extendables
from gridopt.network.chronology import has_runs, runs_of
from gridopt.network.energy_limits import energy_sum_names, global_limits, limits_over_periods, without_energy_limits
from gridopt.network.links import has_delays
from gridopt.network.network import derived
from gridopt.network.periods import storage_predecessors
from gridopt.network.units import all_units, has_commitment, shares_maintenance
from gridopt.operations.horizon import Portion, spec_of_portion
from gridopt.operations.spec import OperationSpec, build
from gridopt.planned import with_plan

# A block of Benders has about this many snapshots times members; and at least a day, so that storage can cycle in it.
BLOCK_SIZE, MIN_SNAPSHOTS = 30_000, 24

AddLaws = Callable[[GridModel], object]


@dataclass(frozen=True)
class Block:
    model: GridModel
    period: int  # its position
    weight: float  # of that period
    stretch: int  # the position of its snapshots among the stretches of the horizon, which all scenarios share
    scenarios: np.ndarray  # their positions

    @property
    def controls(self) -> list[str]:
        """The continuous variables that are 0 while the devices idle."""
        idle = (variable for part in self.model.wiring.installations.values() for variable in part.idle_variables)
        return [str(variable.name) for variable in idle if not variable.attrs["integer"]]


def members_of(network: xr.Dataset) -> int:
    """About the number of variables that one snapshot has."""
    sizes = network.sizes
    return sizes["generator"] + sizes["link"] + 4 * sizes["storage"] + 1


def can_cut_time(network: xr.Dataset, commits: bool) -> bool:
    """Whether stored energy and totals are all that one snapshot hands to the next."""
    has_memory = any(units.has_ramps or units.uses("maintainable") for units in all_units(network))
    return not (has_memory or has_delays(network) or (commits and has_commitment(network)))


class Layout:
    """The stretches of time into which a horizon is cut. Unless it is `split`, each period is one."""

    def __init__(self, horizon: Horizon, split: bool) -> None:
        self.horizon, self.is_split, spec = horizon, split, horizon.spec
        self.limits = limits_over_periods(horizon.network)
        self.stretches = [
            (number, times) for number, period in enumerate(horizon.periods) for times in _stretches(period, split)
        ]
        scenarios = np.arange(horizon.network.sizes["scenario"])
        is_shared = spec.commitment and spec.shares_commitment and has_commitment(horizon.network)
        self._scenarios = list(scenarios[:, None]) if split and not is_shared else [scenarios]
        self._counted = [_limit_names(period.network) for period in horizon.periods]
        with_batteries = [_with_all_batteries(period) for period in horizon.periods]
        self.predecessors = storage_predecessors([with_batteries[number] for number, _ in self.stretches])
        is_own = self.predecessors.to_numpy() == np.arange(len(self.stretches))[:, None]
        # Over (stretch, storage): whether it starts with the energy that another stretch ends with.
        self.is_continued = (self.predecessors >= 0) & ~is_own

    @property
    def size(self) -> int:
        """The number of blocks."""
        return len(self.stretches) * len(self._scenarios)

    def counted_limits(self, period: int) -> list[str]:
        """The limits on totals to which anything in that period counts."""
        return self._counted[period]

    def period_of(self, block: int) -> int:
        return self.stretches[block // len(self._scenarios)][0]

    def portion(self, block: int) -> Portion:
        """Its positions within the whole horizon."""
        stretch, group = divmod(block, len(self._scenarios))
        number, times = self.stretches[stretch]
        return Portion(self._scenarios[group], self.horizon.periods[number].time[times], True)

    def block(self, block: int, plans: list[np.ndarray] | None, add_laws: AddLaws) -> Block:
        """With its period's plan built; or, without `plans`, with every candidate."""
        stretch, scenarios = block // len(self._scenarios), self.portion(block).scenario
        number, times = self.stretches[stretch]
        period = self.horizon.periods[number]
        given = period.network.isel(scenario=scenarios, time=times)
        spec = self._spec(stretch, given, Portion(scenarios, times, True))
        if plans is None:
            catalogue = self.horizon.catalogue_of(spec)
            model = direct.build(
                catalogue, reach_of(catalogue), catalogue.without_bridges(catalogue.is_allowed), add_laws
            )
        else:
            model = build(period.catalogue.spec_with(plans[number], spec), add_laws)
        _add_shares(model, given, self.limits.isel(scenario=scenarios))
        return Block(model, number, period.weight, stretch, scenarios)

    def _spec(self, stretch: int, given: xr.Dataset, portion: Portion) -> OperationSpec:
        spec = spec_of_portion(self.horizon.periods[self.stretches[stretch][0]].catalogue.spec, portion)
        network = without_energy_limits(spec.network.data)
        is_cyclic = self.predecessors.loc[stretch, network.storage.values].to_numpy() == stretch
        continued = self.is_continued.loc[stretch]
        return replace(
            spec,
            network=derived(network.assign(storage_e_cyclic=("storage", is_cyclic))),
            sized=given if has_extendables(given) else None,
            known_limits=NO_LIMITS if self.is_split else None,  # so that no device makes its line's flow a variable
            needs_all_rows=True,
            schedules_maintenance=not shares_maintenance(self.horizon.network),
            continued_storage=list(continued.index[continued]),
        )


def _stretches(period: Period, split: bool) -> list[np.ndarray]:
    times = np.arange(period.time.size)
    if not split or not can_cut_time(period.network, period.catalogue.spec.commitment):
        return [times]
    length = max(BLOCK_SIZE // members_of(period.network), MIN_SNAPSHOTS)
    count = ceil(times.size / length)
    if not has_runs(period.network):
        return np.array_split(times, count)
    runs = runs_of(period.network)
    groups = np.array_split(np.arange(len(runs)), min(count, len(runs)))
    return [np.concatenate([runs[number] for number in group]) for group in groups]


def _with_all_batteries(period: Period) -> xr.Dataset:
    catalogue = period.catalogue
    return with_plan(period.network.isel(time=[0]), catalogue.candidates, catalogue.built(catalogue.of_kind("battery")))


def _limit_names(network: xr.Dataset) -> list[str]:
    return [*(limit.name for limit in global_limits(network)), *filter(None, energy_sum_names(network).values)]


def _add_shares(model: GridModel, given: xr.Dataset, limits: xr.Dataset) -> None:
    """`share`, over (scenario, limit): the block's total keeps to it, on each side on which that limit has an end."""
    own, of_generators = global_limits(given), energy_sum_names(given)
    if not (names := pd.Index(_limit_names(given), dtype=object, name="limit")).size:
        return
    share = model.linopy.add_variables(coords=[model.data.indexes["scenario"], names], name="share")

    def add_rows(total: Expression, name: xr.DataArray) -> None:
        for sign, end in ((1, limits.upper), (-1, limits.lower)):
            applies = name.isin(limits.limit.values[np.isfinite(end.values).any(axis=0)])
            if applies.any():
                model.add_constraints(sign * (total - pick(share, name, "limit")) <= 0, name="total", mask=applies)

    for limit, total in zip(own, limit_totals(model, own), strict=True):
        add_rows(total, xr.DataArray([limit.name], coords={"total": [limit.name]}))
    if (of_generators != "").any():
        add_rows(energy_sums(model), of_generators)
