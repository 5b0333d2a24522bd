"""The corrective actions of a result: they are complete, and each keeps to its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check.grid import SETTINGS, off_the_taps
from gridopt.check.report import SETTING_TOLERANCE, Findings
from gridopt.check.units import margins
from gridopt.network.outages import Outage, redispatch_limits
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units

_PLACES = (*SNAPSHOT, "outage", "generator", "line")


@dataclass(frozen=True)
class Changes:
    """Entries that each have a flat snapshot, an outage, and a generator or a line. They are sorted by outage."""

    snapshots: np.ndarray
    outages: np.ndarray
    sites: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, *columns: np.ndarray) -> "Changes":
        order = np.argsort(columns[1], kind="stable")
        return cls(*(column[order] for column in columns))

    def within(self, block: slice, times: int) -> "Changes":
        """Those of a block of the `times` snapshots of each scenario, with their positions in it."""
        scenario, time = np.divmod(self.snapshots, times)
        own = (time >= block.start) & (time < block.stop)
        snapshots = scenario * (block.stop - block.start) + time - block.start
        return Changes(snapshots[own], self.outages[own], self.sites[own], self.values[own])

    def after(self, outage: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = slice(*np.searchsorted(self.outages, [outage, outage + 1]))
        return self.snapshots[own], self.sites[own], self.values[own]


def checked_actions(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    outages: Sequence[Outage],
    ranges: Mapping[str, np.ndarray],
    findings: Findings,
) -> dict[str, Changes] | None:
    """By "redispatch" and by setting, the change from the intact grid. None if the table cannot be read."""
    changes: dict[str, Changes] = {}
    if "action" in data.dims:
        if not _is_whole(data):
            findings.fail("completeness", "the table of corrective actions")
            return None
        snapshots = (data.action_scenario * data.sizes["time"] + data.action_time).values
        for name in (name for name in ("redispatch", *SETTINGS) if f"action_{name}" in data):
            sites = data.action_generator.values if name == "redispatch" else data.action_line.values
            columns = snapshots, data.action_outage.values, sites, data[f"action_{name}"].values
            changes[name] = Changes.of(*(column[sites >= 0] for column in columns))
    if "redispatch" in changes:
        _check_redispatch(data, network, study, outages, changes["redispatch"], findings)
    for name, unit in SETTINGS.items():
        intact = (
            data[name] - data.own_phase_shift if name == "phase_shift" and "own_phase_shift" in data else data[name]
        )
        held = intact.values.reshape(-1, data.sizes["line"])
        if f"outage_{name}" in data:
            changes[name] = _of_all_cases(data, name, held, changes.get(name), findings)
        if (moves := changes.get(name)) is not None:
            lower, upper = ranges[name][:, moves.sites]
            beyond = np.maximum(moves.values - upper, lower - moves.values)
            findings.require("device range", _by_outage(data, moves, beyond), unit, SETTING_TOLERANCE)
            if name == "phase_shift":
                missed = off_the_taps(data, study, moves.values, moves.sites)
                findings.require("taps", _by_outage(data, moves, missed), unit, SETTING_TOLERANCE)
            change = moves.values - held[moves.snapshots, moves.sites]
            changes[name] = Changes(moves.snapshots, moves.outages, moves.sites, change)
            if not study.get("corrective"):
                findings.require("held setting", _by_outage(data, moves, np.abs(change)), unit, SETTING_TOLERANCE)
    return changes


def _is_whole(data: xr.Dataset) -> bool:
    """Every row has a case and one generator or line, and no two rows have the same."""
    if any(f"action_{dim}" not in data or data[f"action_{dim}"].dtype.kind != "i" for dim in _PLACES):
        return False
    places = np.array([data[f"action_{dim}"].values for dim in _PLACES])
    sizes = np.array([data.sizes[dim] for dim in _PLACES])
    is_inside = (places < sizes[:, None]).all() and (places[:3] >= 0).all() and (places[3:].min(axis=0) == -1).all()
    if not (is_inside and (places[3:].max(axis=0) >= 0).all()):
        return False
    return np.unique(np.ravel_multi_index(tuple(places + 1), tuple(sizes + 1))).size == data.sizes["action"]


def _by_outage(data: xr.Dataset, changes: Changes, excess: np.ndarray) -> xr.DataArray:
    """The greatest excess in each case."""
    greatest = np.zeros((data.sizes["scenario"] * data.sizes["time"], data.sizes["outage"]))
    np.maximum.at(greatest, (changes.snapshots, changes.outages), np.nan_to_num(excess, nan=np.inf))
    return data.outage_loading.copy(data=greatest.reshape(data.outage_loading.shape))


def _of_all_cases(data: xr.Dataset, name: str, held: np.ndarray, tabled: Changes | None, findings: Findings) -> Changes:
    """The settings that differ from those `held`, where every case is written out. The table must say the same."""
    lines = data.indexes["line"].get_indexer(data.device_line.values)
    stated = data[f"outage_{name}"].values.reshape(len(held), -1, lines.size)
    if tabled is not None:
        expected = held[:, None, lines].repeat(stated.shape[1], axis=1)
        expected[tabled.snapshots, tabled.outages, np.searchsorted(lines, tabled.sites) % lines.size] = tabled.values
        apart = data[f"outage_{name}"].copy(data=np.abs(stated - expected).reshape(data[f"outage_{name}"].shape))
        findings.require("table of actions", apart, SETTINGS[name], SETTING_TOLERANCE)
    snapshots, outages, columns = where = np.nonzero(stated != held[:, None, lines])
    return Changes.of(snapshots, outages, lines[columns], stated[where])


def _check_redispatch(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    outages: Sequence[Outage],
    moves: Changes,
    findings: Findings,
) -> None:
    limits = (*margins(data, Units(network)), redispatch_limits(network, study.get("redispatch", 0.0)))
    footroom, headroom, limit = (
        each.transpose(*SNAPSHOT, ...).values.reshape(-1, data.sizes["generator"])[moves.snapshots, moves.sites]
        for each in limits
    )
    for number, outage in enumerate(outages):
        if outage.generators:
            lost = data.indexes["generator"].get_indexer(list(outage.generators))
            limit[(moves.outages == number) & np.isin(moves.sites, lost)] = 0
    excess = np.max([np.abs(moves.values) - limit, moves.values - headroom, -moves.values - footroom], axis=0)
    findings.require("redispatch", _by_outage(data, moves, excess))
