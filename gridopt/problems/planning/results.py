"""The variables that a planning result has beside those of its operation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.investment.appraisal import Appraisal
from gridopt.investment.search import PlanSearch
from gridopt.investment.target import Target
from gridopt.planned import Candidate

OF_DEVICES_ALONE = (
    "objective_without_devices",
    "bound_without_devices",
    "saving",
    "flow_without_devices",
    "extra_cost",
)


def planning_variables(search: PlanSearch, appraisal: Appraisal, operating_cost: float) -> dict[str, Any]:
    catalogue, best = search.catalogue, search.ledger.best.incumbent
    assert best
    annuities, nothing = float(catalogue.cost[best.units].sum()), search.ledger[catalogue.nothing]
    objective = operating_cost + annuities
    without = nothing.cost if best.units.any() else objective
    history = [*search.history, (objective, search.bound)]
    return {
        **proof_variables(history, without, nothing.bound, search.target_for(without), bool(catalogue.offers)),
        **candidate_variables(catalogue.candidates, catalogue.built(best.units), catalogue.charge, appraisal),
        "operating_cost": operating_cost,
        "investment_cost": annuities,
    }


def proof_variables(
    history: Sequence[tuple[float, float]], without: float, bound_without: float, target: Target, has_offers: bool
) -> dict[str, Any]:
    """`history` has the incumbent's objective and the bound, step by step. It ends with the result's."""
    objective, bound = history[-1][0], min(history[-1])
    steps = np.array([*history[:-1], (objective, bound)])
    steps = steps[np.append((np.diff(known(steps, 0), axis=0) != 0).any(axis=1), True)]
    iterations = {"iteration": np.arange(1, len(steps) + 1)}
    costs = {
        "objective": objective,
        "bound": bound,
        "gap": target.gap_of(objective, bound),
        "objective_without_investments": without,
        "bound_without_investments": min(bound_without, without),
        "total_saving": without - objective if has_offers else np.nan,
    }
    return {
        **{name: float(known(cost)) for name, cost in costs.items()},
        "objective_history": xr.DataArray(known(steps[:, 0]), iterations),
        "bound_history": xr.DataArray(known(steps[:, 1].clip(max=bound)), iterations),
    }


def candidate_variables(
    candidates: Sequence[Candidate], built: np.ndarray, charge: np.ndarray, appraisal: Appraisal
) -> dict[str, Any]:
    """`charge` is the share of its price that one unit of each candidate bears."""
    labels = pd.Index([candidate.label for candidate in candidates], dtype=object, name="candidate")
    prices = np.array([candidate.price for candidate in candidates])
    by_candidate = {
        "built": built.astype(np.int32),
        "unit_price": prices,
        "unit_annuity": prices * charge,
        "candidate_saving": appraisal.saving,
        "candidate_saving_bound": appraisal.bound,
        "break_even_cost": appraisal.saving / built.clip(min=1) / np.where(charge > 0, charge, np.nan),
    }
    labelled = {name: xr.DataArray(values, coords=[labels]) for name, values in by_candidate.items()}
    return {"investment": float(prices @ built), **labelled}


def known(values: Any, otherwise: float = np.nan) -> np.ndarray:
    return np.where(np.isfinite(values), values, otherwise)
