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


def yearly_rows(saving: float, error: float, span: Span) -> dict[str, str]:
    """For devices that are there already. `error` is the saving's sampling error, or NaN."""
    return _yearly_saving(saving, error, span) | {"period": span.extrapolation} if span.has_yearly_sums else {}


def _yearly_saving(saving: float, error: float, span: Span) -> dict[str, str]:
    rows = {"saving per year": f"{span.per_year(saving):,.0f}"}
    if np.isfinite(error):
        rows["sampling error"] = f"± {span.per_year(error):,.0f} per year, as one standard error"
    elif span.samples_a_year:
        rows["sampling error"] = "not known, as the operation without the purchases was not kept"
    return rows


def purchase_rows(
    purchases: Sequence[Purchase], net_saving: float, annuities: float, error: float, span: Span
) -> dict[str, str]:
    """`net_saving` and `annuities` are those of the objective. The saving is NaN if the grid needs the purchases."""
    price = sum(each.units * each.unit_price for each in purchases)
    rows = {"price": f"{price:,.0f}" if price else "none was given"}
    if not np.isfinite(net_saving):
        return rows | {"saving": "not known, as there is no operation without them to compare with"}
    gross_saving = net_saving + annuities
    if span.has_yearly_sums:
        name, scale = "saving per year", span.per_year(1.0)
        rows |= _yearly_saving(gross_saving, error, span)
    else:
        name, scale = "saving", 1.0
        rows[name] = f"{gross_saving:,.0f} in {span}"
    if annuities > 0:
        rows[name] += f", or {scale * net_saving:,.0f} after annuities of {scale * annuities:,.0f}"
        if span.has_yearly_sums and _is_discounted(purchases, span):
            # The saving is shared among the purchases by their annuities, and each share lasts as long as its purchase.
            years = span.weight if span.periods else price / sum(each.annuity for each in purchases)
            rows["net present value"] = f"{scale * net_saving * years:,.0f}, {_terms(purchases, span)}"
        rows["benefit-cost ratio"] = f"{gross_saving / annuities:,.2f}"
    return rows | {"period": span.extrapolation}


def _is_discounted(purchases: Sequence[Purchase], span: Span) -> bool:
    if span.periods:
        return span.is_discounted
    return all(each.interest > 0 for each in purchases if each.unit_price)


def _terms(purchases: Sequence[Purchase], span: Span) -> str:
    if span.periods:
        return f"over the periods, whose weights add up to {span.weight:.4g} years"
    if len({(each.lifetime, each.interest) for each in purchases}) > 1:
        return "over each item's own life, at its own interest"
    return f"over {purchases[0].lifetime:g} years at {100 * purchases[0].interest:g}%"
