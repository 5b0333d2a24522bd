"""A first guess for Benders: one LP on a few days, which stand for the whole horizon."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from gridopt.expansion.blocks import MIN_SNAPSHOTS, Layout, can_cut_time, members_of
from gridopt.expansion.decisions import Decisions
from gridopt.expansion.horizon import Horizon
from gridopt.expansion.one_model import OneModel
from gridopt.expansion.subproblems import Setup
from gridopt.network.network import derived
from gridopt.operations.horizon import Portion, spec_of_portion
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# The sample has about this many snapshots times scenarios times members.
SAMPLE_SIZE = 45_000


@dataclass(frozen=True)
class Guess:
    values: Mapping[str, np.ndarray] = field(default_factory=dict)  # of some linking variables, by their names
    limit_prices: xr.DataArray | None = None  # over (scenario, period, limit), if the shares are still to be found


def guess_from_sample(setup: Setup, clock: Clock) -> Guess:
    """The capacities, and the prices of the limits on totals, with no candidate built. It is empty if none is found."""
    horizon = setup.layout.horizon
    if not all(can_cut_time(period.network, horizon.spec.commitment) for period in horizon.periods):
        return Guess()
    sample = _sampled(horizon)
    logger.info("Sizing the capacities on a sample of %d snapshots", sample.network.sizes["time"])
    layout = Layout(sample, split=False)
    decisions = Decisions(layout, sample.nothing)
    own = replace(setup, layout=layout, linking=decisions.linking, plans=sample.plans(sample.nothing))
    solution = OneModel(decisions, own, clock).relaxed({})
    if solution.duals is None:
        return Guess()
    values = {name: each for name, each in decisions.continuous(solution).items() if name == "capacity"}
    return Guess(values, decisions.limit_prices(solution) if "share" in decisions else None)


def _sampled(horizon: Horizon) -> Horizon:
    """Evenly spread days of each period, which share its weight. Storage goes from each of them to the next."""
    network = horizon.network
    size = SAMPLE_SIZE // (len(horizon.periods) * network.sizes["scenario"])
    chosen, factors = [], []
    for period in horizon.periods:
        days = np.array_split(period.time, max(period.time.size // MIN_SNAPSHOTS, 1))
        count = int(np.clip(size // (MIN_SNAPSHOTS * members_of(period.network)), 1, len(days)))
        times = np.concatenate([days[int((number + 0.5) * len(days) / count)] for number in range(count)])
        chosen.append(times)
        factors.append(np.full(times.size, period.time.size / times.size))
    portion = Portion(np.arange(network.sizes["scenario"]), np.concatenate(chosen), True)
    spec, factor = spec_of_portion(horizon.spec, portion), xr.DataArray(np.concatenate(factors), dims="time")
    weights = {key: factor * spec.network.data[key] for key in ("time_weight", "time_weight_generators")}
    return horizon.without_candidates(replace(spec, network=derived(spec.network.data.assign(weights))))
