"""UPFC placement against congestion, on the AC power flow (Bodenstein and others)."""

import logging
import os
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.io.networks import NetworkSource
from gridopt.network.hints import require_lines
from gridopt.network.quantities import moment_name
from gridopt.options.keywords import with_study_keys
from gridopt.powerflow import newton, upfc
from gridopt.powerflow.ac_flows import as_dataset, power_flows, readings, require_convergence
from gridopt.powerflow.circuit import Circuits
from gridopt.problems.inputs import read_inputs, warn_if_nothing_is_scheduled
from gridopt.problems.results import finished
from gridopt.problems.upfc.bottlenecks import unrelievable
from gridopt.problems.upfc.curtailment import curtailment_variables
from gridopt.problems.upfc.designs import AcGrid, Designs, Restarts
from gridopt.problems.upfc.methods import search
from gridopt.problems.upfc.moves import Space
from gridopt.problems.upfc.options import UpfcKeys, UpfcOptions
from gridopt.results import Result, read_result

logger = logging.getLogger(__name__)

Start = Result | str | os.PathLike[str] | Mapping[str, Any]


@with_study_keys(UpfcOptions)
def upfc_placement(network: NetworkSource, *, start: Start | None = None, **options: Unpack[UpfcKeys]) -> Result:
    """Place, size and set UPFCs to clear one snapshot's congestion on AC at the least cost, and say whether they pay.

    The searches are heuristic, and prove no bound.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    start : Result or path, optional
        An earlier result, or its file, to search on from.
    **options
        The keys of a study, such as `method`, `variant`, `count_cost`, `restarts`, `sweeps` and `seed`.

    Returns
    -------
    Result
        With `size(line)` in MVA, `upfc_r`, `upfc_gamma` in degrees, `investment` in dollars, and the power flow.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the study is infeasible, or is stopped before it has a solution.

    Examples
    --------
    >>> result = gridopt.upfc_placement("simbench-hv", restarts=2, sweeps=100, find_curtailment=False)
    >>> sizes = result.data["size"]
    """
    given, parsed, clock = read_inputs(network, UpfcOptions, options, _inspect)
    data = parsed.scaled(given.data)
    warn_if_nothing_is_scheduled(data)
    first, circuits = None if start is None else _start(start, data), Circuits(data)
    snapshot = _design_snapshot(circuits, parsed.snapshot)
    circuit, is_line = circuits[snapshot], ~data.line_is_transformer.values
    base = require_convergence(circuits, snapshot, newton.solve(circuit, circuit.two_ports()))
    grid = AcGrid(circuit, base, circuits.rating[snapshot], is_line, parsed.count_cost)
    allowed = (
        is_line
        & grid.live[circuit.start]
        & data.indexes["line"].isin(data.line.values if parsed.candidates is None else parsed.candidates)
    )
    space = Space(
        grid, allowed & ((grid.base_loading > 1) | (parsed.variant == "full")), parsed.variant == "full", first
    )
    if first is not None and (barred := (first.size > 0) & ~space.allowed).any():
        logger.warning(
            "The start's device on line %s is not allowed in this search, and is left out.",
            listing(data.line.values[barred]),
        )
    with clock.catching_interrupt():
        found = search(space, parsed, clock)
        cut_short, best = clock.expired, int(found.scores.objective.argmin())
        variables = _design_variables(circuits, snapshot, grid, found, best)
        if parsed.find_curtailment and data.generator_renewable.any():
            variables = variables.merge(
                curtailment_variables(circuits, grid, found.designs[best], float(variables.investment), parsed, clock)
            )
    study = parsed.as_study("upfc_placement") | {"snapshot": moment_name(data, snapshot)}
    if first is not None:
        study["start"] = {
            data.line.values[line]: [int(first.size[line]), float(first.r[line]), float(first.gamma[line])]
            for line in np.flatnonzero(first.size)
        }
    return finished(variables, given, study, clock, cut_short=cut_short)


def _inspect(data: xr.Dataset, options: UpfcOptions, faults: Faults) -> None:
    require_lines(data, "candidates", options.candidates or (), faults)
    if (barred := data.indexes["line"].isin(options.candidates or ()) & data.line_is_transformer.values).any():
        faults.add(f"candidates: {listing(data.line.values[barred])} is a transformer, and takes no UPFC. Remove it.")
    if not (np.isfinite(data.line_s_nom) & ~data.line_is_transformer).any():
        faults.add('No line has a rating, so there is no congestion to clear. Give the lines an "s_nom".')


def _start(start: Start, data: xr.Dataset) -> Designs:
    """A result's own study holds its start as a table of each line's size, r and γ."""
    if not isinstance(start, Mapping):
        earlier = (start if isinstance(start, Result) else read_result(start)).data
        if "upfc_r" not in earlier:
            raise InputError("start is a result without UPFCs. Give one of upfc_placement.")
        table = earlier[["size", "upfc_r", "upfc_gamma"]].to_pandas().filter(["size", "upfc_r", "upfc_gamma"])
        start = {line: list(row) for line, row in table[table["size"] > 0].iterrows()}
    faults, values = Faults(), np.zeros((data.sizes["line"], 3))
    require_lines(data, "start", start, faults)
    faults.raise_if_any()
    try:
        for line, row in start.items():
            values[data.indexes["line"].get_loc(line)] = np.reshape(row, 3)
        np.asarray_chkfinite(values)
    except (TypeError, ValueError):
        raise InputError("start must be a result, its file, or a table of each line's size, r and gamma.") from None
    return Designs(values[:, 0].round().clip(0, upfc.MAX_SIZE).astype(int), values[:, 1], values[:, 2])


def _design_snapshot(circuits: Circuits, label: str | None) -> int:
    """The one that is named, or else the most congested."""
    names = [moment_name(circuits.data, snapshot) for snapshot in range(circuits.count)]
    if label is None:
        flows, is_line = power_flows(circuits), ~circuits.data.line_is_transformer.values
        return int(upfc.congestion(flows.loading.values[..., is_line], flows.v_mag.values).argmax())
    for spelling in (label, (spaced := label.replace("T", " ")), spaced.removesuffix(":00"), f"{label} 00:00"):
        if spelling in names:
            return names.index(spelling)
    raise InputError(
        f'snapshot: the network has no "{label}".{did_you_mean(label, names, f"It has {listing(names, 3)}.")}'
    )


def _design_variables(circuits: Circuits, snapshot: int, grid: AcGrid, found: Restarts, best: int) -> xr.Dataset:
    circuit, design, data = grid.circuit, found.designs[best], circuits.data
    near = newton.State(found.scores.logarithm[best], grid.base.mismatch, True)
    state = require_convergence(circuits, snapshot, newton.solve(circuit, ports := grid.ports(design), near))
    scenario, time = divmod(snapshot, data.sizes["time"])
    there = data.isel(scenario=[scenario], time=[time])
    after = as_dataset(there, [readings(circuits, snapshot, circuit, ports, state)])
    before = as_dataset(there, [readings(circuits, snapshot, circuit, circuit.two_ports(), grid.base)])
    congestion = float(grid.scored(design, ports, state.logarithm).congestion)
    own = {
        "objective": grid.price[design.size].sum() + upfc.CONGESTION_WEIGHT * congestion,
        "bound": np.nan,
        "gap": np.nan,
        "size": ("line", design.size.astype("int32")),
        "upfc_r": ("line", design.r),
        "upfc_gamma": ("line", design.gamma),
        "upfc_r_max": ("line", grid.r_max(design.size)),
        "investment": upfc.investment(design.size).sum(),
        "congestion": congestion,
        "congestion_before": upfc.congestion(grid.base_loading, before.v_mag.values[0, 0]),
        "loading_before": before.loading,
        "unrelievable": ("line", unrelievable(grid).astype("int8")),
        "evaluations": found.evaluations,
        "restart_objective": ("restart", found.scores.objective),
        "restart_congestion": ("restart", found.scores.congestion),
        "objective_history": (("restart", "iteration"), found.history.T),
        **{name: (("restart", "replica")[: values.ndim], values) for name, values in found.statistics.items()},
    }
    variables = after.assign(own).assign_coords(iteration=found.sweeps)
    return variables.assign_coords(
        {dim: np.arange(1, variables.sizes[dim] + 1) for dim in ("restart", "replica") if dim in variables.dims}
    )
