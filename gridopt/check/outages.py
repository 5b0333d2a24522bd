"""Every contingency is worked out anew in bus angles, from the stored injections, settings and corrective actions.

Where a result states only the cases that bind, a screening stands in for the single lines that are lost without action.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.check.actions import Changes, checked_actions
from gridopt.check.grid import SETTINGS
from gridopt.check.report import Findings
from gridopt.check.screening import Extremes, Pairs, Reactances, flows_near_limits, pairs_at_risk
from gridopt.check.transfers import NOTICED, Cases, Transfers
from gridopt.network import topology
from gridopt.network.blocks import time_blocks
from gridopt.network.outages import BINDING, Outage, Rating, emergency_ratings, lost_shares, outages_of
from gridopt.network.quantities import SNAPSHOT, by_snapshot

# A line surely notices an outage if its flow changes by this many MW.
_CHANGED = 1e-2
# A case surely binds at this loading, whatever the round-off.
_SURELY_BINDING = (1 + BINDING) / 2


@dataclass(frozen=True)
class Studied:
    """The outages of a study. Those that the result lists come first, in its order."""

    outages: list[Outage]
    lost: list[np.ndarray]  # by outage: the positions of the lines that it strikes
    shares: list[np.ndarray]  # and the share of each one's circuits
    emergency_rating: Rating
    is_screened: np.ndarray  # by outage
    pairs: Pairs | None  # those that the screening found in the whole horizon


def studied_outages(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    ranges: Mapping[str, np.ndarray],
    findings: Findings,
) -> tuple[Studied, dict[str, Changes]] | None:
    """With the corrective actions, which are checked here. None without outages, or if the result lacks a part."""
    studied = {outage.name: outage for outage in outages_of(network, study.get("contingencies") or ())}
    if not studied or not _is_complete(data, list(studied), findings):
        return None
    listed = [studied.pop(name) for name in data.outage.values]
    if (changes := checked_actions(data, network, study, listed, ranges, findings)) is None:
        return None
    outages = [*listed, *studied.values()]
    counts, lost, shares = lost_shares(network, outages)
    findings.forbid("list of outages", data.outage_binding != (data.outage_loading >= BINDING).sum(SNAPSHOT))
    findings.forbid("list of outages", data.outage_studied != np.isin(np.arange(data.sizes["line"]), lost))

    rating, first = study.get("emergency_rating", 1.0), counts.cumsum() - counts
    is_screened, pairs = np.zeros(len(outages), dtype=bool), None
    if "outage_count" in data and not np.any(data.get("switched_off", 0)):
        is_screened = (counts == 1) & np.array([not (outage.generators or outage.links) for outage in outages])
        single = first[is_screened]
        is_screened[is_screened] = (topology.series_groups(network)[lost[single]] > 0) | (shares[single] < 1)
    if is_screened.any():
        grid, single = Transfers(network), first[is_screened]
        extremes = (
            Extremes.of(by_snapshot(data.flow[:, block]), _limits(network.isel(time=block), rating))
            for block in time_blocks(data)
        )
        whole = reduce(Extremes.joined, extremes)
        pairs = pairs_at_risk(
            grid, np.flatnonzero(is_screened), lost[single], shares[single], whole, _reactances(data, grid)
        )
    return Studied(outages, np.split(lost, first[1:]), np.split(shares, first[1:]), rating, is_screened, pairs), changes


def _is_complete(data: xr.Dataset, names: list[str], findings: Findings) -> bool:
    listed = data.indexes.get("outage")
    is_known = listed is not None and listed.is_unique and listed.isin(names).all()
    if not is_known or ("outage_count" not in data and data.sizes["outage"] < len(names)):
        findings.fail("completeness", "the outages differ from the study's")
        return False
    over = (*SNAPSHOT, "outage")
    shapes = {
        "outage_loading": over,
        "outage_worst_line": over,
        "outage_binding": over[2:],
        "outage_studied": ("line",),
    }
    shapes |= {f"outage_{name}": (*over, "device_line") for name in SETTINGS if f"outage_{name}" in data}
    if odd := [name for name, dims in shapes.items() if name not in data or data[name].dims != dims]:
        findings.fail("completeness", f"there is no variable {odd[0]}({', '.join(shapes[odd[0]])})")
    return not odd


def _limits(network: xr.Dataset, rating: Rating) -> np.ndarray:
    return by_snapshot(emergency_ratings(network, rating))


def _reactances(data: xr.Dataset, grid: Transfers) -> Reactances:
    changes = by_snapshot(data.reactance_change)
    lines = np.flatnonzero(changes.any(axis=0))
    return Reactances(grid, lines, changes[:, lines])


class _Worst:
    """What is found for each case of a block, over (snapshot, outage)."""

    def __init__(self, data: xr.Dataset, count: int) -> None:
        unlisted = [(0, 0), (0, count - data.sizes["outage"])]
        self.stated = np.pad(by_snapshot(data.outage_loading).astype(float), unlisted, constant_values=np.nan)
        self.stated_line = np.pad(by_snapshot(data.outage_worst_line).clip(0, data.sizes["line"] - 1), unlisted).astype(
            int
        )
        self.overload, self.imbalance = np.zeros((2, *self.stated.shape))
        self.loading = np.zeros(self.stated.shape)  # the highest among the lines that surely notice the outage
        self.on_stated_line = np.zeros(self.stated.shape)


def check_cases(
    data: xr.Dataset, network: xr.Dataset, studied: Studied, changes: Mapping[str, Changes], findings: Findings
) -> None:
    """For one block of snapshots, whose actions are the `changes`."""
    grid, limits = Transfers(network), _limits(network, studied.emergency_rating)
    worst = _Worst(data, len(studied.outages))
    is_whole = np.tile(~studied.is_screened, (len(limits), 1))
    for each in changes.values():
        is_whole[each.snapshots, each.outages] = True
    if studied.pairs is not None:
        _screen(studied.pairs, by_snapshot(data.flow), limits, _reactances(data, grid), ~is_whole, worst)
    if is_whole.any():
        _work_out(Cases(data, network, grid, changes), studied, by_snapshot(data.flow), limits, is_whole, worst)

    coords = {dim: data.indexes[dim] for dim in SNAPSHOT}
    coords["outage"] = pd.Index([outage.name for outage in studied.outages], dtype=object)

    def by_case(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values.reshape(data.sizes["scenario"], data.sizes["time"], -1), coords)

    is_stated = ~np.isnan(worst.stated) if "outage_count" in data else np.ones(is_whole.shape, dtype=bool)
    stated, misstated = worst.stated[is_stated], np.zeros(is_stated.shape)
    apart = np.abs(worst.on_stated_line[is_stated] - stated) * (stated != 0)
    misstated[is_stated] = np.maximum(apart, worst.loading[is_stated] - stated)
    findings.require("rating after an outage", by_case(worst.overload))
    findings.require("balance after an outage", by_case(worst.imbalance))
    findings.require("loading after an outage", by_case(misstated), "", 1e-3)
    findings.forbid("list of outages", by_case(~is_stated & (worst.loading > _SURELY_BINDING)))


def _screen(
    pairs: Pairs, intact: np.ndarray, limits: np.ndarray, reactances: Reactances, applies: np.ndarray, worst: _Worst
) -> None:
    for snapshots, found, flows in flows_near_limits(pairs, intact, limits, reactances):
        own = applies[snapshots, found.outages]
        snapshots, found, flows = snapshots[own], found.at(own), flows[own]
        cases, limit = (snapshots, found.outages), limits[snapshots, found.lines]
        loading = np.abs(flows) / limit.clip(min=1e-3)
        notices = (np.abs(found.transfer) > NOTICED) & (np.abs(flows - intact[snapshots, found.lines]) > _CHANGED)
        np.maximum.at(worst.overload, cases, np.abs(flows) - limit)
        np.maximum.at(worst.loading, cases, loading * notices)
        np.maximum.at(worst.on_stated_line, cases, loading * (found.lines == worst.stated_line[cases]))


def _work_out(
    cases: Cases, studied: Studied, intact: np.ndarray, limits: np.ndarray, applies: np.ndarray, worst: _Worst
) -> None:
    for number in np.flatnonzero(applies.any(axis=0)).tolist():
        snapshots, lost, shares = np.flatnonzero(applies[:, number]), studied.lost[number], studied.shares[number]
        own = snapshots, number
        flows, worst.imbalance[own], notices = cases.after(number, studied.outages[number], lost, shares, snapshots)
        # What is left of a line has that share of its rating too.
        flows[:, lost] /= np.where(shares < 1, 1 - shares, 1)
        if flows.size:
            size, limit = np.abs(flows), limits[snapshots]
            loading = size / limit.clip(min=1e-3)
            worst.overload[own] = (size - limit).max(axis=1)
            has_changed = notices & (np.abs(flows - intact[snapshots]) > _CHANGED)
            worst.loading[own] = loading.max(axis=1, where=has_changed, initial=0)
            worst.on_stated_line[own] = loading[np.arange(snapshots.size), worst.stated_line[own]]
