"""The summary of a loadability result: the factor, the modules, what limits it, and how flat the compromise is."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.network import quantities
from gridopt.network.attributes import PHASES
from gridopt.report.summaries.parts import Summary, certainty, on_lines, proof_rows

# Budgets whose satisfaction is within this share of the best are near-ties.
NEAR_TIE = 0.01
MAX_TIES_SHOWN, MAX_MODES_SHOWN = 9, 4
_COMPENSATION = {1: "capacitive", -1: "inductive", 0: "idle"}


def loadability_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    alpha, without = float(data.loadability), float(data.loadability_without_devices)
    modules = PHASES * int(data.modules.sum())
    peak = float(quantities.over_snapshots(network, network.load_p_set, "load").sum("load").max())
    rows = {
        "without modules": "infeasible" if np.isnan(without) else f"{without:.6f}",
        "loadability": f"{alpha:.6f}, or {alpha * peak:,.1f} MW",
        "modules": f"{modules:,} of {study['module_kva']:g} kVA, on {counted(int((data.modules > 0).sum()), 'line')}",
        "limited by": _limits(data),
    }
    if "target" in study:
        rows["loadability"] += f"; the target was {study['target']:g}"
    if data.weighted_modules_bound < data.weighted_modules * (1 - study["gap"]) - 1e-6:
        rows["modules"] += (
            f"; they cost {float(data.weighted_modules):g}, "
            f"and no fewer than {float(data.weighted_modules_bound):g} will do"
        )
    if "sssc_loadability" in data and data.sssc_placed.any():
        line = data.line.values[data.sssc_placed.values.argmax()]
        rows["one SSSC instead"] = (
            f"{float(data.sssc_loadability):.6f}, with {modules * study['module_kva'] / 1000:g} MVA on line {line}"
        )
    tables = [("", _placement(data, network))]
    if "satisfaction" in data:
        tables.append(_near_ties(data))
    modes = data.sizes["scenario"] * data.sizes["time"]
    lines = data.line.values[data.modules.values > 0]
    advice = f"Install {counted(modules, 'module')} on {on_lines(lines)}" if modules else "Install no modules"
    gain = f" instead of {without:.2%}" if modules and np.isfinite(without) else ""
    return Summary(
        "Loadability",
        f"{modes:,} modes, {study['placement']} placement" if modes > 1 else "1 mode",
        f"{advice}: the grid then carries {alpha:.2%} of the load{gain}, {certainty(data)}.",
        rows | proof_rows(data, study, 0 if "target" in study else 6),
        tables,
    )


def _limits(data: xr.Dataset) -> str:
    lines, units = (
        data[f"{name}_value"].to_series().sort_values(ascending=False, kind="stable") for name in ("rating", "capacity")
    )
    if not lines.any():
        return "generation: more modules cannot help"
    text = f"line {listing(lines.index[lines > 0])}"
    if units.any():
        text += f", with generator {listing(units.index[units > 0], 4)} at the maximum"
    return text


def _placement(data: xr.Dataset, network: xr.Dataset) -> pd.DataFrame:
    modes = list(np.ndindex(data.sizes["scenario"], data.sizes["time"]))
    rows = []
    for scenario, time in modes[:MAX_MODES_SHOWN]:
        mode = data.isel(scenario=scenario, time=time)
        labels = {"scenario": str(mode.scenario.item()), "time": quantities.snapshot_name(mode.time.values[()])}
        names = [label for dim, label in labels.items() if data.sizes[dim] > 1]
        for line in np.flatnonzero(mode.modules_by_mode):
            rows.append(
                {
                    **({"mode": " ".join(names)} if names else {}),
                    "line": data.line.values[line],
                    "buses": f"{network.line_bus0.values[line]} to {network.line_bus1.values[line]}",
                    "per phase": mode.modules_by_mode.values[line],
                    "set point": f"{mode.series_voltage.values[line]:+.4f} pu",
                    "acts as": _COMPENSATION[mode.compensation.values[line]],
                }
            )
    return pd.DataFrame(rows)


def _near_ties(data: xr.Dataset) -> tuple[str, pd.DataFrame]:
    score = data.satisfaction.to_series()
    ties = score[score >= (1 - NEAR_TIE) * score.max()]
    shown = ties.nlargest(MAX_TIES_SHOWN).sort_index()
    table = {
        "budget": shown.index,
        "loadability": [f"{alpha:.6f}" for alpha in data.loadability_curve.sel(module_budget=shown.index).values],
        "satisfaction": [f"{value:.4f}" for value in shown],
    }
    caption = (
        f"The compromise is {score.idxmax()} modules. Of {counted(score.size, 'budget')}, {ties.size} "
        f"({ties.index[0]} to {ties.index[-1]}) come within {NEAR_TIE:.0%} of its satisfaction:"
    )
    return caption, pd.DataFrame(table)
