"""The best plan of each kind of investment alone, to stand beside the mix."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.assets.investment import Investment
from gridopt.errors import NoSolutionError
from gridopt.problems.planning.options import PlanningOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Takes the investments, the options, the clock, and whether to describe the grid without the plan.
Planner = Callable[[list[Investment], PlanningOptions, Clock, bool], tuple[Any, xr.Dataset, bool]]


def kind_variables(
    mix: xr.Dataset, offered: list[Investment], plan: Planner, options: PlanningOptions, clock: Clock
) -> dict[str, xr.DataArray]:
    """A kind's cost is NaN if no plan of it is feasible, or if none is found in time."""
    by_kind: dict[str, list[Investment]] = {}
    for investment in offered:
        by_kind.setdefault(investment.as_study_entry()["kind"], []).append(investment)
    kinds = pd.Index(list(by_kind), dtype=object, name="kind")
    objective, bound = (xr.DataArray(np.full(kinds.size, np.nan), coords=[kinds]) for _ in range(2))
    built, unranked = xr.zeros_like(mix.built), options.model_copy(update={"ranked_candidates": 0})
    for number, (kind, own) in enumerate(by_kind.items()):
        is_own = xr.DataArray([label.startswith(f"{kind} ") for label in mix.candidate.values], dims="candidate")
        if not mix.built.where(~is_own, 0).any():  # then the mix is a plan of this kind
            alone = mix.isel(candidate=is_own.values)
        elif clock.expired:
            continue
        else:
            logger.info("Planning with %s alone", kind)
            share = clock.share(1 / (len(by_kind) - number))
            try:
                alone = plan(own, unranked, share, False)[1]
            except NoSolutionError:
                continue
            finally:
                clock.in_solver += share.in_solver
        objective[number], bound[number] = alone.objective, np.fmax(alone.bound, mix.bound)
        built.loc[alone.candidate.values] = alone.built.values
    return {"kind_objective": objective, "kind_bound": bound, "kind_built": built}
