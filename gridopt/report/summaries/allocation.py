"""The summary of a D-FACTS result: the design, its criteria and the front."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.front import Front
from gridopt.report.summaries.operation import device_table, horizon
from gridopt.report.summaries.parts import Summary, cost_answer, cost_rows, on_lines

MAX_ROWS = 12
_FORMATS = {"cost": "{:,.2f}", "emissions": "{:,.2f}", "curtailment": "{:.2%}", "line_utilisation": "{:.4f}"}


def allocation_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    front = Front(data, study)
    design = front.design(int(data.solution[0]))
    modules = (f'{count:,} modules per phase on line "{line}"' for line, count in design["modules"].items())
    verb = "For the least cost, install" if data.sizes["solution"] > 1 else "Install"
    advice = f"{verb} {listing(modules, quote='') or 'no modules'}"
    if design["switched_off"]:
        advice += f", and open {on_lines(design['switched_off'])}"
    rows = cost_rows(data, study, with_devices=True)
    proof = "but other designs were not searched" if study["method"] == "evaluate" else ""
    return Summary(
        "D-FACTS allocation",
        f"{horizon(data)}, costs per hour",
        cost_answer(advice, data, rows, any(design.values()), proof),
        rows | _design_rows(data, design),
        [("", device_table(data, network)), *_front_tables(front)],
    )


def _design_rows(data: xr.Dataset, design: dict) -> dict[str, str]:
    modules = _modules(design)
    if design["modules"]:
        modules += f", costing {float(data.device_cost):,.2f} per hour"
    return {
        "modules per phase": modules,
        "lines switched off": ", ".join(design["switched_off"]) or "none",
        "emissions": "not known" if data.emissions.isnull() else f"{float(data.emissions):,.2f} t/h",
        "curtailment": _FORMATS["curtailment"].format(float(data.curtailment)),
        "line utilisation": _FORMATS["line_utilisation"].format(float(data.line_utilisation)),
    }


def _modules(design: dict) -> str:
    return ", ".join(f"{count} on {line}" for line, count in design["modules"].items()) or "none"


def _front_tables(front: Front) -> list[tuple[str, pd.DataFrame]]:
    """A short front whole; of a long one, the solutions that some way of choosing picks."""
    table, objectives = front.table, front.objectives
    if len(table) == 1:
        return []
    picks = [(table[name].idxmin(), f"least {name}") for name in objectives]
    picks.append((front.compromise(), "compromise"))
    picks.append((front.pruned_by_weights().share.idxmax(), "ranked weights"))
    picks.append((front.pruned_by_nash().index[0], "Nash"))
    rows = [
        {
            "solution": solution,
            **{name: shown.format(table.loc[solution, name]) for name, shown in _FORMATS.items()},
            "modules": _modules(front.design(solution)),
            "open": ", ".join(front.design(solution)["switched_off"]) or "none",
            "picked as": ", ".join(why for picked, why in picks if picked == solution),
        }
        for solution in (table.index if len(table) <= MAX_ROWS else sorted({solution for solution, _ in picks}))
    ]
    title = (
        f"The front has {counted(len(table), 'solution')}; {len(front.pruned_by_weights())} are left by ranked "
        f"weights, and {len(front.pruned_by_nash())} by Nash dominance."
    )
    correlation = front.correlation().loc[objectives, objectives].map("{:.2f}".format).reset_index(names="")
    return [(title, pd.DataFrame(rows)), ("Correlation:", correlation)]
