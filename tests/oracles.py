"""Optima found without gridopt."""

import warnings
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume
from scipy.optimize import linprog


def assert_same_finite_cost(found, expected, **tolerances):
    """For a property test. Two infeasible studies must agree too, but they do not count as an example."""
    assert found == pytest.approx(expected, **tolerances)
    assume(np.isfinite(expected))


def by_enumeration(tables, device_lines, capacitive, inductive):
    """One hour's least cost over all flow directions, each an LP in outputs, angles and flows; inf if there is none."""
    lines = tables["lines"].assign(b=100 / (tables["lines"].x / 100), phase_shift=0.0)
    if "transformers" in tables:
        t = tables["transformers"]
        lines = pd.concat([lines, t.assign(b=t.s_nom / (t.x * t.tap_ratio))])
    units, buses = tables["generators"], tables["buses"].index
    n_units, n_buses, n_lines = len(units), len(buses), len(lines)
    incidence = np.eye(n_buses)[buses.get_indexer(lines.bus0)] - np.eye(n_buses)[buses.get_indexer(lines.bus1)]
    flow = np.hstack([np.zeros((n_lines, n_units + n_buses)), np.eye(n_lines)])
    driven = np.hstack(
        [np.zeros((n_lines, n_units)), lines.b.to_numpy()[:, None] * incidence, np.zeros((n_lines,) * 2)]
    )
    shift = (lines.b * np.deg2rad(lines.phase_shift)).to_numpy()
    balance = np.hstack([np.eye(n_buses)[buses.get_indexer(units.bus)].T, np.zeros((n_buses,) * 2), -incidence.T])
    device = lines.index.isin(device_lines)
    equalities = np.vstack([balance, (driven - flow)[~device]])
    targets = np.concatenate([tables["series"]["loads-p_set"].iloc[0], shift[~device]])
    bounds = [(0, p) for p in units.p_nom] + [(0, 0)] + [(None, None)] * (n_buses - 1) + [(-s, s) for s in lines.s_nom]
    costs = np.concatenate([units.marginal_cost, np.zeros(n_buses + n_lines)])
    best = np.inf
    for signs in product([1, -1], repeat=device.sum()):
        sign = np.array(signs).reshape(-1, 1)
        rows = [
            (1 - capacitive) * flow[device] - driven[device],
            driven[device] - (1 + inductive) * flow[device],
            -flow[device],
        ]
        limits = [-shift[device], shift[device], 0 * shift[device]]
        solved = linprog(
            costs,
            np.vstack([sign * part for part in rows]),
            np.concatenate([sign[:, 0] * part for part in limits]),
            equalities,
            targets,
            bounds,
        )
        best = min(best, solved.fun if solved.status == 0 else np.inf)
    return best


def pypsa_network(tables):
    pypsa = pytest.importorskip("pypsa")
    pypsa.options.general.allow_network_requests = False
    pypsa.options.api.legacy_string_dtype = False
    network = pypsa.Network()
    series = tables.get("series", {})
    network.set_snapshots(next(iter(series.values())).index if series else ["now"])
    if "snapshots" in tables:
        for column, weights in tables["snapshots"].items():
            network.snapshot_weightings[column] = weights.to_numpy()
    kinds = {"buses": "Bus", "lines": "Line", "transformers": "Transformer", "generators": "Generator", "loads": "Load"}
    kinds |= {"storage_units": "StorageUnit", "stores": "Store", "links": "Link", "carriers": "Carrier"}
    kinds |= {"global_constraints": "GlobalConstraint", "shunt_impedances": "ShuntImpedance"}
    for key, kind in kinds.items():
        for name, row in tables.get(key, pd.DataFrame()).iterrows():
            varying = {k.partition("-")[2]: v[name] for k, v in series.items() if k.startswith(f"{key}-") and name in v}
            network.add(kind, name, **row.dropna().replace(np.inf, 1e6).to_dict() | varying)
    return network


def by_pypsa(network):
    """The network, solved; its objective is inf if it is infeasible."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"mip_rel_gap": 0, "output_flag": False}
        try:
            _, condition = network.optimize(
                multi_investment_periods=network.has_periods,
                io_api="direct",
                solver_options=options,
                include_objective_constant=False,
                committable_big_m=1e5,  # its own guess would cap a unit that is rarely available
            )
        except np.linalg.LinAlgError:  # it has solved, but finds no angles beside a zero reactance
            condition = "optimal"
    assert condition in ("optimal", "infeasible", "infeasible_or_unbounded"), condition
    return network.objective if condition == "optimal" else np.inf


def vertices(samples):
    """Of the samples' box, cut by their box along the principal components."""
    mean = samples.mean(axis=0)
    _, spread, axes = np.linalg.svd(samples - mean, full_matrices=False)
    axes = axes[spread > 1e-7]
    normals = np.vstack([axes.T, np.eye(len(axes))])
    along = (samples - mean) @ axes.T @ normals.T
    normals, limit = np.vstack([normals, -normals]), np.concatenate([along.max(axis=0), -along.min(axis=0)])
    corners = [
        np.linalg.solve(normals[list(rows)], limit[list(rows)])
        for rows in combinations(range(len(normals)), len(axes))
        if abs(np.linalg.det(normals[list(rows)])) > 1e-9
    ]
    corners = np.unique(np.round([z for z in corners if (normals @ z <= limit + 1e-7).all()], 8), axis=0)
    return mean + corners @ axes, corners


def robust_by_vertices(tables, samples, shifters, max_angle, components=None):
    """The least worst-case cost of an affine policy that holds at every vertex; inf if there is none."""
    lines, units, buses = tables["lines"], tables["generators"], tables["buses"].index
    at = np.eye(len(buses))
    incidence, b = at[buses.get_indexer(lines.bus0)] - at[buses.get_indexer(lines.bus1)], np.diag(1e4 / lines.x)
    ptdf = b @ incidence @ np.linalg.pinv(incidence.T @ b @ incidence)
    of_units, of_loads = (ptdf[:, buses.get_indexer(table.bus)] for table in (units, tables["loads"]))
    of_shifts = ((ptdf @ incidence.T - np.eye(len(lines))) @ b * np.pi / 180)[:, lines.index.get_indexer(shifters)]
    n, controls = len(units), np.eye(len(units) + len(shifters))
    effect = np.vstack([np.hstack([of_units, of_shifts]), controls])
    rows, limits, balance = [], [], []
    for x, z in zip(*vertices(samples), strict=True):
        seen, flow = np.append(z[:components], 1)[None], of_units @ x[:n] - of_loads @ x[n:]
        most = np.concatenate([lines.s_nom - flow, units.p_nom - x[:n], [max_angle] * len(shifters)])
        least = np.concatenate([-lines.s_nom - flow, -x[:n], [-max_angle] * len(shifters)])
        block = np.kron(np.vstack([effect, -effect, units.marginal_cost.to_numpy() @ controls[:n]]), seen)
        rows.append(np.column_stack([block, -1.0 * (np.arange(len(block)) == len(block) - 1)]))
        limits.append(np.concatenate([most, -least, [0]]))
        balance.append(np.append(np.kron(controls[:n].sum(axis=0), seen), 0))
    cost = np.eye(len(balance[0]))[-1]
    solved = linprog(cost, np.vstack(rows), np.concatenate(limits), balance, np.zeros(len(balance)), (None, None))
    return solved.fun if solved.status == 0 else np.inf


def loadability_by_lp(tables, max_voltage):
    """The greatest factor on the first hour's loads, in outputs, angles, voltages and that factor."""
    lines, units, buses = tables["lines"], tables["generators"], tables["buses"].index
    at = np.eye(len(buses))
    incidence, b = at[buses.get_indexer(lines.bus0)] - at[buses.get_indexer(lines.bus1)], np.diag(1e4 / lines.x)
    flow = np.hstack([np.zeros((len(lines), len(units))), b @ incidence, b, np.zeros((len(lines), 1))])
    balance = -incidence.T @ flow
    balance[:, : len(units)], balance[:, -1] = (
        at[buses.get_indexer(units.bus)].T,
        -tables["series"]["loads-p_set"].iloc[0],
    )
    voltages = [(-max_voltage.get(line, 0), max_voltage.get(line, 0)) for line in lines.index]
    bounds = [(0, p) for p in units.p_nom] + [(None, None)] * len(buses) + voltages + [(0, None)]
    limits = np.tile(lines.s_nom, 2)
    return -linprog(-np.eye(len(bounds))[-1], np.vstack([flow, -flow]), limits, balance, 0 * at[0], bounds).fun
