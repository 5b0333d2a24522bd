"""The network on which a result operates: as its study changes it, and with its plan and its capacities built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridopt.network import quantities
from gridopt.network.capacities import OPTIMISED, extendable_kinds, with_capacities, without_sizing
from gridopt.network.periods import has_periods, period_networks
from gridopt.planned import OFFERED_RATING, RATING_MARGIN, Candidate, candidates_of, ready_to_plan, with_plan
from gridopt.studied import as_studied

# Where lines come and go with the periods, this variable over (time, line) is true for those that are absent.
ABSENT_LINES = "line_is_absent"
# Each capacity, with the attributes that are shares of it.
_SHARES = {
    "generator_p_nom": ("generator_p_min_pu", "generator_p_max_pu"),
    "link_p_nom": ("link_p_min_pu", "link_p_max_pu"),
    "storage_p_nom": ("storage_p_min_pu", "storage_p_max_pu"),
    "storage_e_nom": ("storage_e_min_pu", "storage_e_max_pu"),
    "line_s_nom": ("line_s_max_pu",),
}


@dataclass(frozen=True)
class Built:
    """What a planning result has built."""

    network: xr.Dataset  # as studied, before anything is built
    candidates: list[Candidate]
    units: np.ndarray  # in service, over (period, candidate)
    capacities: xr.Dataset  # the result's variables of them

    def periods(self) -> list[xr.Dataset]:
        """The network of each period."""
        networks = []
        for number, network in enumerate(period_networks(self.network)):
            own = self.capacities.isel(period=number, drop=True, missing_dims="ignore")
            sized = with_capacities(network, {kind: own[OPTIMISED[kind]] for kind in extendable_kinds(network)})
            networks.append(with_plan(sized, self.candidates, self.units[number]))
        return networks

    def whole(self) -> xr.Dataset:
        """One network for all periods. Each member has its greatest capacity, and its shares follow the periods."""
        if not has_periods(self.network):
            return self.periods()[0]
        whole = with_plan(without_sizing(self.network), self.candidates, self.units.max(axis=0))
        periods = self.periods()
        for key, shares in _SHARES.items():
            whole = whole.assign(_over_periods(whole, periods, key, shares))
        is_absent = [~whole.line.isin(each.line.values).values[None].repeat(each.sizes["time"], 0) for each in periods]
        return whole.assign({ABSENT_LINES: (("time", "line"), np.vstack(is_absent))})


def _over_periods(
    whole: xr.Dataset, periods: Sequence[xr.Dataset], key: str, shares: Sequence[str]
) -> dict[str, xr.DataArray]:
    dim = key.partition("_")[0]

    def in_time(name: str) -> xr.DataArray:
        own = [quantities.over_snapshots(each, each[name], dim) for each in periods]
        return xr.concat([each.reindex({dim: whole.indexes[dim]}, fill_value=0.0) for each in own], "time")

    capacity = in_time(key)
    greatest = capacity.max(quantities.SNAPSHOT)
    ratio = (capacity / greatest.where(greatest > 0)).where(capacity < greatest, 1.0)
    changes = {key: greatest, **{name: quantities.share_of(in_time(name), ratio) for name in shares}}
    return {name: values.assign_attrs(whole[name].attrs) for name, values in changes.items()}


def built_of(data: xr.Dataset, studied: xr.Dataset, study: Mapping[str, Any]) -> Built:
    """Numbers of units that no plan can have are cut to the nearest that it can."""
    offered = [candidate for own in candidates_of(studied, study["investments"]) for candidate in own]
    candidates = [replace(each, label=label) for each, label in zip(offered, data.candidate.values, strict=True)]
    stated = data.in_service.transpose("period", ...).values if has_periods(studied) else data.built.values[None]
    units = np.nan_to_num(stated).clip(0, [candidate.max_units for candidate in candidates]).round().astype(int)
    capacities = data[[OPTIMISED[kind] for kind in extendable_kinds(studied)]]
    return Built(
        ready_to_plan(studied, study, data.get(OFFERED_RATING), data.get(RATING_MARGIN)), candidates, units, capacities
    )


def as_planned(data: xr.Dataset, given: xr.Dataset, study: Mapping[str, Any]) -> xr.Dataset:
    """The network on which the result `data` operates."""
    network = as_studied(given, study)
    return built_of(data, network, study).whole() if study["problem"] == "planning" else network
