"""The summary of a siting: what to install, and each kind's best sites."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.report.summaries.operation import device_table, grid_rows, horizon, outage_table
from gridopt.report.summaries.parts import Summary, condition, cost_answer, cost_rows

SITES_SHOWN = 5
_UNITS = {"on": "all on", "held": "held as they are committed without devices", "committed": "committed anew"}


def siting_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    placed = [
        f'a {data.device.values[kind].replace("_", " ")} on line "{data.line.values[line]}"'
        for kind, line in np.argwhere(data.placed.values)
    ]
    rows = {"install": listing(placed, 20, quote="") or "nothing"} | cost_rows(
        data.assign(saving=data.total_saving), study, True
    )
    if data.device_cost > 0:
        rows["cost with devices"] += f", of which the devices {float(data.device_cost):,.2f}"
    if network.generator_committable.any():
        rows["units"] = _UNITS[study["unit_status"]]
    tables = [
        ("", device_table(data, network)),
        ("Each kind alone, at its best sites:", _best_sites(data)),
        outage_table(data),
    ]
    scope = f"{horizon(data)}, up to {counted(study['count'], 'device')}"
    return Summary(
        "Device siting",
        scope,
        cost_answer(f"Install {rows['install']}", data, rows, bool(placed)) + condition(network, study["unit_status"]),
        rows | grid_rows(data, network, study),
        tables,
    )


def _best_sites(data: xr.Dataset) -> pd.DataFrame:
    columns = {
        "site_cost": "operating cost",
        "saving": "saving",
        "break_even_cost": "break-even cost",
        "payback": "payback (years)",
    }
    sites = data[list(columns)].to_dataframe(["device", "line"]).dropna(subset="site_cost")
    best = (
        sites[~(sites.saving <= 1e-6)]
        .sort_values("site_cost", kind="stable")
        .groupby("device")
        .head(SITES_SHOWN)
        .dropna(axis=1, how="all")
    )
    return best.map("{:,.2f}".format, na_action="ignore").fillna("").rename(columns=columns).reset_index()
