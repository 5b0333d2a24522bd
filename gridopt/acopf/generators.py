"""The generators' ranges and costs in each snapshot, as arrays over (snapshot, generator). Power is in per unit."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.acopf.study import AcStudy
from gridopt.errors import InputError, listing
from gridopt.model.costs import segment_intercepts
from gridopt.network import topology
from gridopt.network.attributes import BASE_MVA, values_of
from gridopt.network.reactive import curve_points
from gridopt.network.units import Units


@dataclass(frozen=True)
class Segments:
    """Convex cost curves. Each segment is a line, slope·output + intercept, below the cost of its owner."""

    owner: np.ndarray
    slope: np.ndarray
    intercept: np.ndarray

    def costs(self, output: np.ndarray) -> np.ndarray:
        """By generator; 0 for one without a curve."""
        costs = np.full(output.size, -np.inf)
        np.maximum.at(costs, self.owner, self.slope * output[self.owner] + self.intercept)
        return np.where(costs > -np.inf, costs, 0.0)


class Generators:
    """Their ranges and their costs per hour. One that is off gives neither active nor reactive power."""

    def __init__(self, study: AcStudy) -> None:
        network, units, flat = study.network, Units(study.network), study.flat
        self.bus = topology.bus_positions(network, network.generator_bus)
        on = flat(study.controls.get("committed", 1.0), "generator")
        self.share = on / np.asarray(units.modules if "committed" in study.controls else 1)
        self.p_min, self.p_max = (_share_of(self.share, flat(end, "generator")) for end in (units.p_min, units.p_max))
        available = np.where(network.generator_renewable.values, self.p_max, 0) * BASE_MVA
        wanted = flat(network.generator_p_set, "generator") / BASE_MVA
        self.p_min, self.p_max = (np.where(np.isnan(wanted), end, wanted) for end in (self.p_min, self.p_max))
        if (is_stuck := (self.p_min > self.p_max).any(axis=0)).any():
            raise InputError(
                f"Generator {listing(network.generator.values[is_stuck])} has a minimum output above its maximum in "
                "some snapshots, so it cannot stay on. Lower p_min_pu there, or take a unit_commitment to AC."
            )
        ends = network.generator_q_min.values, network.generator_q_max.values
        self.q_min, self.q_max = (_share_of(self.share, end) for end in ends)
        unused = flat(network.generator_curtailment_cost, "generator") * network.generator_renewable.values
        self.linear = (flat(network.generator_marginal_cost, "generator") - unused) * BASE_MVA
        self.quadratic = flat(network.generator_marginal_cost_quadratic, "generator") * BASE_MVA**2
        stand_by = flat(network.generator_stand_by_cost, "generator") * network.generator_committable.values
        self.constant = (stand_by * on + unused * available).sum(axis=1)
        slope, end = (
            network[f"segment_{name}"].transpose("generator", ...).values for name in ("marginal_cost", "p_max")
        )
        owner, segment = np.nonzero(~np.isnan(slope))
        intercept = segment_intercepts(slope, end)[owner, segment] if owner.size else np.zeros(0)
        self.segments = Segments(owner, slope[owner, segment] * BASE_MVA, intercept)
        self.reactive = ReactivePower(network, self.share)

    def cost(self, snapshot: int, p: np.ndarray) -> float:
        running = (self.linear[snapshot] + self.quadratic[snapshot] * p) @ p
        return float(running + self.segments.costs(p).sum() + self.constant[snapshot])


class ReactivePower:
    """What the generators pay for it, and the rows lower ≤ q − slope·p ≤ upper that tie it to their active power."""

    def __init__(self, network: xr.Dataset, share: np.ndarray) -> None:
        """`share` is the part of each generator that runs, over (snapshot, generator)."""

        def given(name: str) -> np.ndarray:
            return values_of(network, f"generator_{name}").values

        self.linear = given("reactive_cost") * BASE_MVA
        self.quadratic = given("reactive_cost_quadratic") * BASE_MVA**2
        self._constant, self._share = given("reactive_cost_constant"), share
        owners, slopes, intercepts = [], [], []
        for position, (output, cost) in curve_points(network).items():
            slope = np.diff(cost) / np.diff(output)
            owners += [position] * slope.size
            slopes += list(slope * BASE_MVA)
            intercepts += list(cost[:-1] - slope * output[:-1])
        self.segments = Segments(np.array(owners, dtype=int), np.array(slopes), np.array(intercepts))
        self.is_priced = (self.linear != 0) | (self.quadratic != 0) | (given("reactive_cost_curve") != "")

        unlimited, ratio = np.full(self.linear.size, np.inf), given("q_per_p")
        fixed = np.where(np.isnan(ratio), np.inf, 0.0)
        slope = np.concatenate([ratio, given("q_max_slope"), given("q_min_slope")])
        lower = np.concatenate([-fixed, -unlimited, given("q_min_at_zero")])
        upper = np.concatenate([fixed, given("q_max_at_zero"), unlimited])
        rows = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self.tied, self.slope = np.tile(np.arange(ratio.size), 3)[rows], slope[rows]
        # The output of a generator that is off is fixed, so its rows are left free.
        running = share[:, self.tied]
        self.lower = np.where(running > 0, _share_of(running, lower[rows]), -np.inf)
        self.upper = np.where(running > 0, _share_of(running, upper[rows]), np.inf)

    def cost(self, snapshot: int, q: np.ndarray) -> float:
        costs = (self.linear + self.quadratic * q) * q + self.segments.costs(q) + self._constant
        return float(costs[self._share[snapshot] > 0].sum())


def _share_of(share: np.ndarray, megawatts: np.ndarray) -> np.ndarray:
    return np.where(share > 0, megawatts, 0) * share / BASE_MVA
