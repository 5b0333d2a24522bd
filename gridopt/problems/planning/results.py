"""The variables that a planning result has beside those of its operation."""

from typing import Any

import numpy as np
import xarray as xr

from gridopt.investment.appraisal import Appraisal
from gridopt.investment.search import PlanSearch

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

    def by_candidate(values: Any, dtype: type = float) -> xr.DataArray:
        labels = np.array([candidate.label for candidate in catalogue.candidates], dtype=object)
        return xr.DataArray(np.array(values, dtype=dtype), coords={"candidate": labels})

    built, annuities = catalogue.built(best.units), float(catalogue.cost[best.units].sum())
    objective = operating_cost + annuities
    nothing = search.ledger[catalogue.nothing]
    without = nothing.cost if best.units.any() else objective
    bound = min(search.bound, objective)
    target = search.target_for(without)
    steps = np.array([*search.history, (objective, bound)])
    steps = steps[np.append((np.diff(_known(steps, 0), axis=0) != 0).any(axis=1), True)]
    iterations = {"iteration": np.arange(1, len(steps) + 1)}
    prices = np.array([candidate.price for candidate in catalogue.candidates])
    costs = {
        "objective": objective,
        "bound": bound,
        "gap": target.gap_of(objective, bound),
        "objective_without_investments": without,
        "bound_without_investments": min(nothing.bound, without),
        "total_saving": without - objective if catalogue.offers else np.nan,
    }
    return {
        **{name: float(_known(cost)) for name, cost in costs.items()},
        "operating_cost": operating_cost,
        "investment_cost": annuities,
        "investment": float(catalogue.price[best.units].sum()),
        "objective_history": xr.DataArray(_known(steps[:, 0]), iterations),
        "bound_history": xr.DataArray(_known(steps[:, 1].clip(max=bound)), iterations),
        "built": by_candidate(built, np.int32),
        "unit_price": by_candidate(prices),
        "unit_annuity": by_candidate(prices * catalogue.charge),
        "candidate_saving": by_candidate(appraisal.saving),
        "candidate_saving_bound": by_candidate(appraisal.bound),
        "break_even_cost": by_candidate(appraisal.saving / built.clip(min=1) / catalogue.charge),
    }


def _known(values: Any, otherwise: float = np.nan) -> np.ndarray:
    return np.where(np.isfinite(values), values, otherwise)
