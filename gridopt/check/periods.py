"""Investment periods: what is out of service does nothing, storage hands its energy on, and limits hold over all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.check.equipment import STORAGE, limit_total, require_within
from gridopt.check.report import Findings
from gridopt.network import quantities
from gridopt.network.chronology import has_runs
from gridopt.network.energy_limits import (
    energy_sum_names,
    global_limits,
    limits_over_periods,
    without_energy_limits,
)
from gridopt.network.outages import BINDING, outages_of
from gridopt.network.periods import DATED_DIMS, storage_predecessors
from gridopt.network.quantities import SNAPSHOT

_POSITIONS = {
    "outage_worst_line": "line",
    "action_time": "time",
    "action_line": "line",
    "action_generator": "generator",
    "action_outage": "outage",
}


def checked_periods(
    data: xr.Dataset,
    whole: xr.Dataset,
    networks: Sequence[xr.Dataset],
    studies: Sequence[Mapping[str, Any]],
    findings: Findings,
) -> list[tuple[xr.Dataset, xr.Dataset]]:
    """Checks what ties the periods together. Gives each one's result and network, which then stand alone."""
    parts = [_within(data, *pair, findings) for pair in zip(networks, studies, strict=True)]
    predecessors, periods, totals = storage_predecessors(networks), [], []
    for number, (own, network) in enumerate(zip(parts, networks, strict=True)):
        sources = predecessors.loc[number, network.storage.values].to_numpy()
        before = (
            (xr.zeros_like(network.scenario_probability) + network.storage_e_initial).transpose("scenario", ...).copy()
        )
        for position in np.flatnonzero(sources >= 0):
            ending = parts[sources[position]].state_of_charge.sel(storage=network.storage.values[position])
            before[:, position] = ending.values[:, -1]
        totals.append(_totals(own, network, before))
        kept = quantities.over_snapshots(
            network, (1 - network.storage_standing_loss) ** network.time_weight_stores, "storage"
        )
        initial = before * kept.isel(time=0, drop=True).where(network.storage.copy(data=sources >= 0), 1)
        alone = without_energy_limits(network).assign(
            storage_e_initial=initial, storage_e_cyclic=network.storage_e_cyclic & has_runs(network)
        )
        periods.append((own, alone))
    _check_limits(whole, totals, findings)
    if "load_shed" in data:
        unserved = (data.load_shed * quantities.weight(whole)).sum()
        findings.require("load shed", abs(data.energy_not_served - unserved), "MWh")
    return periods


def _totals(data: xr.Dataset, network: xr.Dataset, before: xr.DataArray) -> dict[str, np.ndarray]:
    """By the name of each limit: what this period adds, in each scenario."""
    totals = {limit.name: limit_total(data, network, limit, before).values for limit in global_limits(network)}
    energy = (data.p * network.time_weight_generators).sum("time").values
    return totals | dict(zip(energy_sum_names(network).values, energy.T, strict=True))


def _check_limits(whole: xr.Dataset, totals: Sequence[Mapping[str, np.ndarray]], findings: Findings) -> None:
    limits, nothing = limits_over_periods(whole), np.zeros(whole.sizes["scenario"])
    for name in limits.limit.values:
        limit = limits.sel(limit=name, drop=True)
        factor = limit.factor * [name in own for own in totals]
        by_period = xr.DataArray([own.get(name, nothing) for own in totals], coords=[limit.period, limit.scenario])
        if (applies := factor.any("period")).any():
            total = (factor * by_period).sum("period").isel(span=applies.values)
            require_within(findings, "CO2 limit" if name == "co2" else name, total, limit.lower, limit.upper, "")


def _within(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> xr.Dataset:
    """The result on the snapshots, the members and the outages of one period."""
    labels = {dim: network.indexes[dim] for dim in ("time", *DATED_DIMS) if dim in data.dims}
    outages = outages_of(network, study["contingencies"]) if study.get("contingencies") else ()
    if "outage" in data.dims:
        labels["outage"] = data.indexes["outage"].intersection([outage.name for outage in outages], sort=False)
    now = data.sel(time=labels["time"])
    for name in now.keys() & {"p", "flow", "link_p", *STORAGE}:
        dim = str(now[name].dims[-1])
        findings.require("out of service", abs(now[name].drop_sel({dim: labels[dim]})))
    own = _renumbered(data, labels).sel(labels)
    if "action" in own.dims:
        own = own.isel(action=own.action_time.values >= 0)
    if "device_line" in own.dims:
        own = own.isel(device_line=own.device_line.isin(labels["line"]).values)
    if "load_shed" in own:
        own["energy_not_served"] = (own.load_shed * quantities.weight(network)).sum()
    if "outage" in own.dims:
        own["outage_binding"] = (own.outage_loading >= BINDING).sum(SNAPSHOT)
        own["outage_studied"] = own.line.isin([line for outage in outages for line in outage.struck_lines])
    return own.drop_dims([dim for dim in ("storage", "link") if own.sizes.get(dim) == 0])


def _renumbered(data: xr.Dataset, labels: Mapping[str, pd.Index]) -> xr.Dataset:
    """With each position counted among `labels`; −1 for what is not there."""
    for name, dim in _POSITIONS.items():
        if name in data:
            positions = np.append(labels[dim].get_indexer(data.indexes[dim]), -1)
            data = data.assign({name: data[name].copy(data=positions[data[name].values.clip(-1, positions.size - 1)])})
    return data
