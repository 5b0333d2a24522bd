"""What a planning result says of each candidate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.planned import Candidate, candidates_of

# A candidate that saves less than this saves nothing.
_LEAST_WORTH = 0.005


def named_candidates(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> dict[str, Candidate]:
    """By their labels in the result."""
    offered = [candidate for own in candidates_of(network, study["investments"]) for candidate in own]
    return dict(zip(data.candidate.values, offered, strict=True))


def built_sites(
    data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """By kind: whether each line, and whether each bus, gets an investment. `network` has the plan built."""
    sites: dict[str, dict[str, np.ndarray]] = {"line": {}, "bus": {}}
    for (label, candidate), units in zip(
        named_candidates(data, network, study).items(), data.built.values, strict=True
    ):
        if units:
            dim, kind = "bus" if candidate.kind == "battery" else "line", candidate.kind.replace("_", " ")
            is_there = network[dim].values == (label if candidate.kind == "circuit" else candidate.site)
            sites[dim][kind] = sites[dim].get(kind, False) | is_there
    return sites["line"], sites["bus"]


def appraised(data: xr.Dataset, study: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each candidate. Where the plan with or without it was not solved, its worth is a bound.

    That is the bound from the cuts, or the one that follows from the gap: no allowed plan gains more than the gap.
    """
    annuity, gap = data.unit_annuity * data.built.clip(min=1), data.objective - data.bound
    has_room = (data.built.sum() < study.get("count", np.inf)) & (
        data.investment + data.unit_price <= study.get("budget", np.inf)
    )
    bound = xr.where(
        data.built > 0,
        np.fmax(data.candidate_saving_bound, annuity - gap),
        np.fmin(data.candidate_saving_bound, (annuity + gap).where(has_room)),
    ).where(data.candidate_saving_bound.notnull())
    table = pd.DataFrame(
        {
            "units": data.built.values,
            "price": data.unit_price.values,
            "annuity": annuity.values,
            "worth": data.candidate_saving.fillna(bound).values,
            "is_solved": data.candidate_saving.notnull().values,
            "break_even": data.break_even_cost.values,
            "promise": (data.candidate_saving.fillna(data.candidate_saving_bound) / annuity.clip(min=1e-9)).values,
        },
        index=data.candidate.values,
    )
    ratio = table.worth / table.annuity.clip(lower=1e-9)
    return table.assign(ratio=ratio, break_even=table.break_even.fillna((ratio * table.price).where(table.price > 0)))


def built_first(table: pd.DataFrame) -> pd.DataFrame:
    """Those that are built, the most valuable first."""
    return table[table.units > 0].sort_values("worth", ascending=False, kind="stable")


def best_left_out(table: pd.DataFrame, kinds: Mapping[str, str], count: int) -> pd.DataFrame:
    """The `count` with the most saving for their annuity, and the best of each kind that is not among them."""
    left_out = table[table.units == 0].dropna(subset="worth").sort_values(["ratio", "promise"], ascending=False)
    is_among_best = (left_out.worth > _LEAST_WORTH) & (left_out.reset_index().index < count)
    is_best_of_kind = ~left_out.index.map(kinds).duplicated() & (len(set(kinds.values())) > 1) & (count > 0)
    return left_out[is_among_best | is_best_of_kind]


def has_worth(table: pd.DataFrame) -> pd.Series:
    return table.worth > _LEAST_WORTH
