"""The case for a purchase: what to build, its price, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.economics import annuity
from gridopt.report.span import Span


@dataclass(frozen=True)
class Purchase:
    entry: Mapping[str, Any]  # its table in the study
    where: str
    units: int
    unit_price: float
    when: str = ""

    @property
    def lifetime(self) -> float:
        return float(self.entry.get("lifetime", 20))

    @property
    def interest(self) -> float:
        return float(self.entry.get("interest", 0))

    @property
    def annuity(self) -> float:
        """Per year."""
        return self.units * self.unit_price * annuity(self.interest, self.lifetime)


def line_place(network: xr.Dataset, line: str) -> str:
    position = network.indexes["line"].get_loc(line)
    noun = "transformer" if network.line_is_transformer.values[position] else "line"
    return f'{noun} "{line}", from bus {network.line_bus0.values[position]} to {network.line_bus1.values[position]}'


def purchase_table(purchases: Sequence[Purchase]) -> pd.DataFrame:
    rows = [
        {
            "build": f"{each.units} × " * (each.units > 1) + _described(each.entry),
            "where": each.where,
            **({"when": each.when} if each.when else {}),
            "price": f"{each.units * each.unit_price:,.0f}",
            "life and interest": f"{each.lifetime:g} years, {100 * each.interest:g}%",
            "annuity per year": f"{each.annuity:,.0f}",
        }
        for each in purchases
    ]
    return pd.DataFrame(rows)


_SIZES = {
    "max_angle": "±{:g}°",
    "max_voltage": "±{:g} pu",
    "capacitive": "−{:.0%}",
    "inductive": "+{:.0%}",
    "factor": "× {:g}",
    "p_nom": "{:g} MW",
    "max_hours": "{:g} h",
}


def _described(entry: Mapping[str, Any]) -> str:
    sizes = [form.format(entry[key]) for key, form in _SIZES.items() if isinstance(entry.get(key), int | float)]
    return str(entry["kind"]).replace("_", " ") + (f" ({', '.join(sizes)})" if sizes else "")


def yearly_rows(saving: float, span: Span) -> dict[str, str]:
    """For devices that are there already."""
    return {"saving per year": f"{span.per_year(saving):,.0f}", "period": span.extrapolation} if span.hours else {}


def purchase_rows(purchases: Sequence[Purchase], net_saving: float, annuities: float, span: Span) -> dict[str, str]:
    """`net_saving` and `annuities` are those of the objective. The saving is NaN if the grid needs the purchases."""
    price = sum(each.units * each.unit_price for each in purchases)
    rows = {"price": f"{price:,.0f}" if price else "none was given"}
    if not np.isfinite(net_saving):
        return rows | {"saving per year": "not known, as there is no operation without them to compare with"}
    gross, net = span.per_year(net_saving + annuities), span.per_year(net_saving)
    rows["saving per year"] = f"{gross:,.0f}"
    if annuities > 0:
        rows["saving per year"] += f", or {net:,.0f} after annuities of {span.per_year(annuities):,.0f}"
        # The saving is shared among the purchases by their annuities, and each share lasts as long as its purchase.
        years = span.weight if span.periods else price / sum(each.annuity for each in purchases)
        rows["net present value"] = f"{net * years:,.0f}, {_terms(purchases, span)}"
        rows["benefit-cost ratio"] = f"{(net_saving + annuities) / annuities:,.2f}"
    return rows | {"period": span.extrapolation}


def _terms(purchases: Sequence[Purchase], span: Span) -> str:
    if span.periods:
        return f"over the periods, whose weights add up to {span.weight:.4g} years"
    if len({(each.lifetime, each.interest) for each in purchases}) > 1:
        return "over each item's own life, at its own interest"
    return f"over {purchases[0].lifetime:g} years at {100 * purchases[0].interest:g}%"
