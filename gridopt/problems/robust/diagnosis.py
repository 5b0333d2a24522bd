"""Says which lines no policy can keep within their limits: the same search, for the least total overload."""

import logging
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.errors import listing
from gridopt.operations.diagnosis import DIAGNOSIS_GAP, DIAGNOSIS_SECONDS, NOTICEABLE, megawatts
from gridopt.problems.robust.blocks import Goal
from gridopt.problems.robust.methods import Placing
from gridopt.problems.robust.study import RobustStudy
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)


def unavoidable_overloads(data: xr.Dataset, study: RobustStudy, clock: Clock) -> list[str] | None:
    logger.info("No policy: finding out why")
    rough = replace(study, options=study.options.model_copy(update={"gap": DIAGNOSIS_GAP}))
    placing = Placing(rough, Goal(cost=0.0, overload=1.0), Clock(min(DIAGNOSIS_SECONDS, max(clock.remaining, 1e-3))))
    policy = placing.run("exact").incumbent
    if policy is None:
        return ["There was no time to find the cause."]
    rows = np.flatnonzero(policy.overload > NOTICEABLE)
    by_line = dict(zip(data.line.values[study.limits.line[rows]], policy.overload[rows], strict=True))
    if not by_line:
        return None
    placed = [line for lines, count in zip(study.sites.lines, policy.counts, strict=True) for line in lines[:count]]
    shifters = f"shifters on line {listing(data.line.values[placed])}" if placed else "no shifter"
    remedies = "Raise max_devices, max_angle or the ratings"
    if study.options.components is not None:
        remedies += ", or components"
    return [
        f"No policy keeps every line within its limits on the whole set. "
        f"The {'best' if placing.proven else 'best found'}, with {shifters}, leaves these overloads at their worst:",
        *(f'line "{line}": {megawatts(excess)}' for line, excess in sorted(by_line.items(), key=lambda item: -item[1])),
        f"{remedies}.",
    ]
