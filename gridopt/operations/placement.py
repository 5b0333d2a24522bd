"""The two rules of thumb by which Rui and Sahraei-Ardakani place devices."""

import logging
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.assets.device import Device
from gridopt.engine import Engine
from gridopt.errors import listing
from gridopt.model.flows import add_lazy_flows
from gridopt.network import quantities, topology
from gridopt.operations.horizon import max_length
from gridopt.operations.linked.seams import block_length, is_long
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.stretches import can_be_cut, relaxed_stretch
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.settings import Clock, SolverSettings

logger = logging.getLogger(__name__)

# Loadings that agree to this many decimals are tied, and the earlier line wins.
LOADING_DECIMALS = 6


def placed(
    spec: OperationSpec, settings: SolverSettings, clock: Clock, loading: np.ndarray | None = None
) -> list[Device]:
    """The study's devices, each with its lines. A rule passes over lines that already have that kind.

    `loading` is each line's mean loading, if that is known.
    """
    data = spec.network.data
    scores = {"highest_reactance": (data.line_x * data.line_tap_ratio).values}
    if any(device.place == "most_loaded" for device in spec.devices):
        scores["most_loaded"] = _loading(spec, settings, clock) if loading is None else loading
    taken = {(device.kind, line) for device in spec.devices for line in device.lines}
    devices = []
    for device in spec.devices:
        if device.place:
            ranking = data.line.values[np.argsort(-scores[device.place], kind="stable")]
            barred = data.line.values[~device._fits(data)]
            free = [line for line in ranking if (device.kind, line) not in taken and line not in barred]
            device = device.on(free[: device.count])
            taken |= {(device.kind, line) for line in device.lines}
        devices.append(device)
    if useless := topology.bridges(data, list(dict.fromkeys(line for device in devices for line in device.lines))):
        logger.warning("A device cannot change the flow on line %s: no other path joins its ends.", listing(useless))
    return devices


def mean_loading(network: xr.Dataset, flows: xr.DataArray) -> np.ndarray:
    return _mean(network, _summed_loading(network, flows))


def _summed_loading(network: xr.Dataset, flows: xr.DataArray) -> np.ndarray:
    """By line: |flow| over rating, times the hours of each snapshot."""
    rating = quantities.rating(network)
    loading = (abs(flows) / rating.where(rating > 0)).fillna(0)
    return xr.dot(loading, quantities.weight(network), dim=quantities.SNAPSHOT).values


def _mean(network: xr.Dataset, summed: np.ndarray) -> np.ndarray:
    return np.asarray((summed / (float(quantities.weight(network).sum()) or np.nan)).round(LOADING_DECIMALS))


def _loading(spec: OperationSpec, settings: SolverSettings, clock: Clock) -> np.ndarray:
    """Mean |flow| over rating without devices. Commitment is relaxed, so the ranking does not hang on a MILP's gap.

    A long horizon is taken in stretches that each begin in any state.
    """
    logger.info("Placing devices: finding the most loaded lines")
    bare, data = replace(spec, devices=(), extra_constraints=None, security=None), spec.network.data
    stretches = [bare]
    length = max(max_length(data) // 2 if bare.has_independent_snapshots else block_length(bare), 1)
    if is_long(bare) and can_be_cut(bare):
        starts = range(0, data.sizes["time"], length)
        stretches = [relaxed_stretch(bare, start, min(start + length, data.sizes["time"])) for start in starts]
    with Engine(workers=1) as engine:  # it frees each model
        loadings = engine.all(_loading_of_stretch, (settings, clock), stretches)
    return _mean(data, np.sum(loadings, axis=0))


def _loading_of_stretch(shared: tuple[SolverSettings, Clock], spec: OperationSpec) -> np.ndarray:
    for keeps_ratings in (True, False):
        model = build(replace(spec, needs_all_rows=not keeps_ratings), add_lazy_flows)
        subproblem = Subproblem(model, *shared, lazy=None if keeps_ratings else ())
        if (solution := subproblem.search.relaxation({})).found:
            assert model.wiring.flows is not None
            return _summed_loading(model.data, model.wiring.flows.flows(solution))
        # The grid cannot serve the load without devices: rank by the dispatch that ignores the ratings.
    return np.zeros(spec.network.data.sizes["line"])  # nor can the generators, as the solve will explain
