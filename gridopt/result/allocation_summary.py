"""The parts of a summary that only a D-FACTS result has: the design, its criteria and the front."""

import pandas as pd
import xarray as xr

from gridopt.errors import counted
from gridopt.front import Front

MOST_ROWS = 12
_FORMATS = {"cost": "{:,.2f}", "emissions": "{:,.2f}", "curtailment": "{:.2%}", "line_utilisation": "{:.4f}"}


def design_rows(data: xr.Dataset, front: Front) -> dict[str, str]:
    design = front.design(int(data.solution[0]))
    return {
        "modules per phase": _modules(design)
        + f", costing {float(data.investment):,.2f} per hour" * bool(design["modules"]),
        "lines switched off": ", ".join(design["switched_off"]) or "none",
        "emissions": "not known" if data.emissions.isnull() else f"{float(data.emissions):,.2f} t/h",
        "curtailment": _FORMATS["curtailment"].format(float(data.curtailment)),
        "line utilisation": _FORMATS["line_utilisation"].format(float(data.line_utilisation)),
    }


def _modules(design: dict) -> str:
    return ", ".join(f"{count} on {line}" for line, count in design["modules"].items()) or "none"


def front_lines(front: Front) -> list[str]:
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
        for solution in (table.index if len(table) <= MOST_ROWS else sorted({solution for solution, _ in picks}))
    ]
    title = (
        f"The front has {counted(len(table), 'solution')}; {len(front.pruned_by_weights())} are left by ranked "
        f"weights, and {len(front.pruned_by_nash())} by Nash dominance."
    )
    correlation = front.correlation().loc[objectives, objectives].to_string(float_format="{:.2f}".format)
    return [
        "",
        title,
        *pd.DataFrame(rows).to_string(index=False).split("\n"),
        "",
        "Correlation:",
        *correlation.split("\n"),
    ]
