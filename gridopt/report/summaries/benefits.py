"""The table of before and after as people read it, and the benefits of FERC Order 1920 that it covers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def shown_statistics(table: pd.DataFrame, compares: bool) -> tuple[str, pd.DataFrame]:
    """With its caption. Unless the result `compares` two operations, it has one column of values."""

    def amounts(values: pd.Series, sign: str = "") -> list[str]:
        digits = np.where(table[["before", "after"]].abs().max(axis=1) < 100, 2, 0)
        texts = [f"{x:{sign}z,.{n}f}" if np.isfinite(x) else "not known" for x, n in zip(values, digits, strict=True)]
        return [text if text.strip("+0.") else "0" for text in texts]

    shown = {"": table.index, "unit": table.unit.to_numpy()}
    if not compares:
        return f"Over {table.period.iloc[0]}:", pd.DataFrame(shown | {"total": amounts(table.after)})
    shown |= {"before": amounts(table.before), "after": amounts(table.after), "change": amounts(table.change, "+")}
    return f"Over {table.period.iloc[0]}:", pd.DataFrame(shown)


def benefit_table(data: xr.Dataset, study: Mapping[str, Any], has_losses: bool) -> tuple[str, pd.DataFrame]:
    def covered(is_covered: Any, how: str, remedy: str) -> str:
        return how if is_covered else f"Not covered. {remedy}".strip()

    benefits = {
        "Avoided or deferred transmission facilities": covered(
            "deferral" in data,
            "In part: the candidates that controllers defer. Ageing assets are not modelled.",
            "It needs investment periods, with wires and controllers among the candidates.",
        ),
        "Lower loss-of-load probability or reserve margin": covered(
            "load_shed" in data,
            "In part: the unserved energy. Random failures of generators are not sampled.",
            "A shedding_price gives the unserved energy.",
        ),
        "Production cost savings": "Covered: the production cost.",
        "Lower transmission energy losses": covered(
            has_losses, "Covered: the losses on AC.", "Take the result to AC, with gridopt check --ac-opf."
        ),
        "Less congestion due to transmission outages": covered(
            study.get("contingencies"),
            "In part: operation is secure against the contingencies. Hours with a line out are not simulated.",
            "It needs contingencies.",
        ),
        "Mitigation of extreme weather and unexpected conditions": covered(
            data.sizes["scenario"] > 1,
            "As far as the scenarios hold such events.",
            "It needs scenarios of such events.",
        ),
        "Capacity cost benefits from lower peak losses": "Not covered.",
    }
    rows = [(f"{number}. {name}", verdict) for number, (name, verdict) in enumerate(benefits.items(), start=1)]
    return "The seven benefits of FERC Order 1920:", pd.DataFrame(rows, columns=["benefit", "in this study"])
