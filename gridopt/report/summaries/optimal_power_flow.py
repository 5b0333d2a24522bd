"""The summary of an AC optimal power flow, and of a DC result that was taken to AC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.network import quantities
from gridopt.network.ac_defaults import defaults_used
from gridopt.network.quantities import SNAPSHOT
from gridopt.report.span import Span
from gridopt.report.summaries.ac import voltage_range
from gridopt.report.summaries.operation import device_table, horizon
from gridopt.report.summaries.parts import Summary

UNSOLVED_SHOWN = 12
# A branch that is loaded this much is at its rating.
_FULL = 1 - 1e-4


def optimal_power_flow_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    is_solved = data.hourly_cost.notnull()
    answer, rows = _against_dc(data, study) if "from_dc" in study else _own_answer(data, study, Span.of(network))
    tables = [_unsolved_table(data, network)] if "from_dc" in study else []
    if is_solved.any():
        rows |= _grid_rows(data, network)
        everywhere = is_solved.all("scenario").values
        devices = (
            device_table(data.isel(time=everywhere), network.isel(time=everywhere))
            if everywhere.any()
            else pd.DataFrame()
        )
        tables = [("", devices), ("", _upfc_table(data)), *tables]
    for number, note in enumerate(defaults_used(network)):
        rows["assumed" if not number else " " * number] = note
    rows["status"] = "feasible: a local optimum, which no bound proves" if is_solved.any() else "no solution found"
    rows["runtime"] = f"{float(data.runtime):.1f} s, {float(data.solver_time):.1f} s of it in the solver"
    title = (
        f"{study['from_dc'].replace('_', ' ').capitalize()} on AC" if "from_dc" in study else "AC optimal power flow"
    )
    return Summary(title, horizon(data), answer, rows, tables)


def _own_answer(data: xr.Dataset, study: Mapping[str, Any], span: Span) -> tuple[str, dict[str, str]]:
    cost, without = f"{float(data.objective):,.2f}", float(data.objective_without_devices)
    if not study.get("devices"):
        return f"The cheapest operation found costs {cost} in {span}. It is a local optimum.", {"cost": cost}
    if np.isnan(without):
        rows = {"cost without devices": data.attrs["without_devices"], "cost with devices": cost}
        return (
            f"With the devices the cost is {cost} in {span}, at a local optimum. Without them no solution was found.",
            rows,
        )
    saving = f"{float(data.saving):,.2f}"
    rows = {"cost without devices": f"{without:,.2f}", "cost with devices": cost, "saving": saving}
    return f"The devices save {saving} in {span}, from one local optimum to another.", rows


def _against_dc(data: xr.Dataset, study: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    count, whole = data.sizes["time"], int(data.snapshots_in_horizon)
    unsolved = int(data.hourly_cost.isnull().sum())
    rows = {"snapshots": f"a sample of {count:,} among {whole:,}" if count < whole else f"all {whole:,}"}
    rows["without a solution"] = f"{unsolved:,}"
    verdict = (
        f"{counted(unsolved, 'snapshot has', 'snapshots have')} no AC solution that was found"
        if unsolved
        else "Every snapshot has an AC solution"
    )
    answer = f"{verdict}{', in the sample' * (count < whole)}."
    if "saving_on_ac" in data:
        rows["without a solution"] += (
            f" as it is, and {int(data.hourly_cost_before.isnull().sum()):,} with nothing installed"
        )
        rows["saving on DC"] = on_dc = f"{float(data.saving_on_dc):,.2f}"
        rows["saving on AC"] = "not known"
        if data.saving_on_ac.notnull():
            rows["saving on AC"] = on_ac = _estimate(data.saving_on_ac, data.saving_on_ac_error, ",.2f")
            change = _estimate(data.losses_change, data.losses_change_error, "+,.1f", " MWh")
            rows["change in losses"] = f"{change}, to {float(data.losses_with):z,.1f} MWh"
            net = " and after annuities" * (study["from_dc"] in ("planning", "device_siting"))
            answer = f"The saving of {on_dc} on DC is {on_ac} on AC, over {counted(whole, 'snapshot')}{net}. {answer}"
            if data.sizes["fault"]:
                answer += " A snapshot that lacks either solution counts as saving nothing."
    elif "without_devices" in data.attrs:
        rows["with nothing installed"] = data.attrs["without_devices"]
    if "not_held" in data.attrs:
        left_out = data.attrs["not_held"]
        if "saving_in_study" in data:
            rows["saving in the study"] = stated = f"{float(data.saving_in_study):,.2f}"
            answer += f" Both savings leave out {left_out}. With those, the study itself saves {stated} on DC."
        else:
            answer += f" The AC study leaves out {left_out}."
    return answer, rows


def _estimate(value: xr.DataArray, error: xr.DataArray, form: str, unit: str = "") -> str:
    return f"{float(value):{form}}{unit}" + (
        f" (standard error {float(error):{form.lstrip('+')}})" if error > 0 else ""
    )


def _grid_rows(data: xr.Dataset, network: xr.Dataset) -> dict[str, str]:
    weight = quantities.weight(network)
    rows = {"voltages": voltage_range(data)}
    if "losses_with" not in data and int(data.get("snapshots_in_horizon", data.sizes["time"])) == data.sizes["time"]:
        rows["losses"] = f"{float((data.losses * weight).sum()):z,.1f} MWh"
    rows["prices"] = f"{float(data.price.min()):,.2f} to {float(data.price.max()):,.2f} per MWh"
    if (full := data.line.values[(data.loading >= _FULL).any(SNAPSHOT).values]).size:
        rows["at their ratings"] = f"line {listing(full)}"
    if "energy_not_served" in data:
        rows["energy not served"] = f"{float(data.energy_not_served):,.1f} MWh in these snapshots"
    return rows


def _upfc_table(data: xr.Dataset) -> pd.DataFrame:
    if "size" not in data:
        return pd.DataFrame()
    own = data.isel(line=data["size"].values > 0)
    columns = {
        "UPFC on line": own.line.values,
        "MVA": own["size"].values,
        "greatest r": own.upfc_r.max(SNAPSHOT).values.round(4),
        "limit of r": own.upfc_r_max.values.round(4),
        "greatest converter MVA": own.converter_power.max(SNAPSHOT).values.round(1),
    }
    return pd.DataFrame(columns)


def _unsolved_table(data: xr.Dataset, network: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """Each snapshot's gravest fault."""
    names = ("scenario", "time", "case", "limit", "element", "excess", "unit")
    faults = pd.DataFrame({name: data[f"fault_{name}"].values for name in names})
    first = faults.drop_duplicates(["scenario", "time", "case"])
    rows = [
        {
            "snapshot": quantities.moment_name(network, row.scenario * data.sizes["time"] + row.time),
            "case": "as it is" if row.case == "with" else "nothing installed",
            "limit at fault": f"{row.limit} of {row.element}" if row.limit else "none can be blamed",
            "passed by": f"{row.excess:.3g} {row.unit}" if row.limit else "",
        }
        for row in first[:UNSOLVED_SHOWN].itertuples()
    ]
    shown = f" (the first {UNSOLVED_SHOWN} of {len(first):,})" if len(first) > UNSOLVED_SHOWN else ""
    return f"No solution was found here, which does not prove that there is none{shown}:", pd.DataFrame(rows)
