"""Proves a robust policy: each limit is maximised over the whole polytope."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.check.cost import check_claims
from gridopt.check.report import COST_SHAPES, POWER_TOLERANCE, Checker, Findings
from gridopt.network import quantities, set_points, topology
from gridopt.network.attributes import BASE_MVA
from gridopt.network.coupling import for_an_instant
from gridopt.uncertainty import UncertaintySet, known_set

SHAPES = {
    "worst_case_cost": (),
    "worst_case_point": ("set_point",),
    "placed": ("line",),
    "redispatch_gain": ("generator", "set_point"),
    "redispatch_offset": ("generator",),
    "phase_shift_gain": ("line", "set_point"),
    "phase_shift_offset": ("line",),
    "polytope_matrix": ("facet", "set_point"),
    "polytope_limit": ("facet",),
}
KEYS = ("gap", "max_angle", "pst_cost", "uncertainty")

# Maxima over the polytope come from LPs, whose round-off the gains magnify.
ANGLE_TOLERANCE = 1e-4  # degrees
RELATIVE_TOLERANCE = 1e-6


class _Maximiser:
    """The greatest value over the polytope of affine functions, whose last coefficient is the constant."""

    def __init__(self, polytope: UncertaintySet) -> None:
        self._polytope, matrix = polytope, polytope.matrix.to_numpy()
        alone = np.count_nonzero(matrix, axis=1) == 1
        rows, limit = matrix[alone], polytope.limit[alone, None]
        ends = limit / np.where(rows == 0, 1, rows)
        self._lower = np.where(rows < 0, ends, -np.inf).max(axis=0, initial=-np.inf)
        self._upper = np.where(rows > 0, ends, np.inf).min(axis=0, initial=np.inf)

    def __call__(self, functions: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
        """Each maximum less `limit`; or something less negative, where the bounding box settles that it is below 0."""
        slopes, excess = functions[:, :-1], functions[:, -1] - limit
        corner = np.where(slopes > 0, self._upper, np.where(slopes < 0, self._lower, 0))
        rough = np.where(np.isfinite(excess), (slopes * corner).sum(axis=1), 0) + excess
        for row in np.flatnonzero(rough > POWER_TOLERANCE * 1e-3):
            rough[row] = (
                excess[row] + self._polytope.worst_case(pd.Series(slopes[row], self._polytope.matrix.columns))[0]
            )
        return rough


def check_policy(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    network = for_an_instant(network)
    data = data.transpose(..., "set_point")
    names = set_points.names(network)
    if list(data.set_point.values) != list(names):
        findings.fail("completeness", "the set points differ from the network's generators and loads")
        return
    polytope = known_set(pd.DataFrame(data.polytope_matrix.values, columns=names), data.polytope_limit.values)
    if not polytope.contains(pd.Series(data.worst_case_point.values, names)):
        findings.fail("worst case", "its point lies outside the polytope")
        return
    _samples(data, network, study, polytope, findings)
    redispatch = np.column_stack([data.redispatch_gain, data.redispatch_offset])
    shift, maximum = np.column_stack([data.phase_shift_gain, data.phase_shift_offset]), _Maximiser(polytope)

    def both_ways(functions: np.ndarray, lower: Any, upper: Any) -> np.ndarray:
        return np.maximum(maximum(functions, upper), maximum(-functions, -lower))

    flow, radians, imbalance = _physics(network, redispatch, shift)
    rating, per_radian = (
        quantities.rating(network).min(quantities.SNAPSHOT).values,
        abs(quantities.susceptance(network)).values,
    )
    findings.require("current law", xr.DataArray(both_ways(imbalance, 0, 0).max()))
    findings.require("line rating", data.placed.copy(data=both_ways(flow, -rating, rating)))
    window = (np.deg2rad(network[f"line_v_ang_{end}"].values) for end in ("min", "max"))
    findings.require("angle limit", data.placed.copy(data=both_ways(radians, *window) * per_radian))
    max_shift = study["max_angle"] * data.placed.values
    findings.require(
        "device range", data.placed.copy(data=both_ways(shift, -max_shift, max_shift)), "degrees", ANGLE_TOLERANCE
    )
    ranges, output = set_points.Ranges.of(network), np.eye(*redispatch.shape)
    for rule, sign, free, limit in (
        ("maximum", 1, ranges.may_rise, ranges.upper),
        ("minimum", -1, ranges.may_fall, ranges.lower),
    ):
        limit = np.where(free, limit, 0)
        excess = maximum(sign * (redispatch + output * free[:, None]), sign * np.where(np.isinf(limit), 0, limit))
        excess = np.where(np.isinf(limit), 0, excess)
        findings.require(f"{rule} output", data.redispatch_offset.copy(data=excess))
    _placement(data, study, findings)
    prices = set_points.prices(network)
    cost, worst = prices @ redispatch, float(data.worst_case_cost)
    tolerance = RELATIVE_TOLERANCE * abs(worst) + POWER_TOLERANCE * max(np.abs(prices).max(), 1)
    findings.require("worst case", xr.DataArray(maximum(cost[None], worst)[0]), "", tolerance)
    findings.require("worst case", xr.DataArray(abs(cost @ np.append(data.worst_case_point, 1) - worst)), "", tolerance)
    findings.require("cost", abs(data.objective - worst - study["pst_cost"] * data.placed.sum()), "", tolerance)
    check_claims(data, study, tolerance, findings)


def _physics(
    network: xr.Dataset, redispatch: np.ndarray, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flows, angles across lines, and each island's imbalance, as affine functions of the set points."""
    injected = np.column_stack([set_points.injection(network), -network.bus_shunt_g.values])
    injected = injected + topology.attachment(network, network.generator_bus) @ redispatch
    shifted = np.deg2rad(shift)
    shifted[:, -1] += np.deg2rad(quantities.over_snapshots(network, network.line_phase_shift, "line").values[0, 0])
    incidence, island = topology.incidence(network).toarray(), topology.islands(network)
    susceptance = (BASE_MVA / (network.line_x * network.line_tap_ratio)).values[:, None]
    free = incidence[np.setdiff1d(np.arange(island.size), topology.references(island))]
    driving = (injected + incidence @ (susceptance * shifted))[
        np.setdiff1d(np.arange(island.size), topology.references(island))
    ]
    radians = free.T @ np.linalg.solve(free @ (susceptance * free.T), driving)
    return susceptance * (radians - shifted), radians, (np.unique(island)[:, None] == island) @ injected


def _placement(data: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    allowed = data.line.isin(study.get("candidates", data.line.values))
    findings.forbid("placement", (data.placed != 0) & ~((data.placed == 1) & allowed))
    findings.require("max_devices", data.placed.sum() - study.get("max_devices", np.inf), "", 0)


def _samples(
    data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], polytope: UncertaintySet, findings: Findings
) -> None:
    """A set that was made from samples holds them all."""
    if study["uncertainty"] != "given":
        own = (
            pd.DataFrame(data.samples.values, data.sample.values, polytope.matrix.columns)
            if "samples" in study
            else None
        )
        samples = set_points.merit_order_samples(network) if own is None else own
        outside = ~polytope.contains(samples).to_numpy()
        findings.forbid("samples in the set", xr.DataArray(outside, coords={"sample": samples.index.to_numpy()}))


CHECKER = Checker(lambda *_: COST_SHAPES | SHAPES, KEYS, check_policy)
