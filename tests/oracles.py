"""Optima found without gridopt."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linprog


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
    import pypsa

    pypsa.options.general.allow_network_requests = False
    pypsa.options.api.legacy_string_dtype = False
    network = pypsa.Network()
    series = tables.get("series", {})
    network.set_snapshots(next(iter(series.values())).index if series else ["now"])
    if "snapshots" in tables:
        network.snapshot_weightings["objective"] = tables["snapshots"].objective.to_numpy()
    kinds = {"buses": "Bus", "lines": "Line", "transformers": "Transformer", "generators": "Generator", "loads": "Load"}
    for key, kind in kinds.items():
        for name, row in tables.get(key, pd.DataFrame()).iterrows():
            varying = {k.partition("-")[2]: v[name] for k, v in series.items() if k.startswith(key) and name in v}
            network.add(kind, name, **row.dropna().replace(np.inf, 1e6).to_dict() | varying)
    return network


def by_pypsa(network):
    """The network, solved; its objective is inf if it is infeasible."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"mip_rel_gap": 0, "output_flag": False}
        _, condition = network.optimize(io_api="direct", solver_options=options, include_objective_constant=False)
    return network.objective if condition == "optimal" else np.inf
