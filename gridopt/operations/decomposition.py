"""Splits snapshots and scenarios that nothing couples into pieces, solves them on the engine, and joins the results."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gridopt.assets.variable_reactance import VariableReactance
from gridopt.engine import Engine
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.io.checkpoints import active_checkpoints, fingerprint
from gridopt.network.coupling import is_coupled
from gridopt.network.network import derived
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import has_commitment
from gridopt.operations.rolling import rolled
from gridopt.operations.spec import OperationSpec
from gridopt.operations.variables import cost_variables
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Each piece pays for building a model, so one holds up to this many snapshots times generators and lines.
PIECE_SIZE = 150_000
# Branching on hours that do not bear on each other multiplies their trees, so a piece has at most this many choices.
PIECE_CHOICES = 120
# Under a time limit a piece may take this many times its even share of what is left.
SHARE_OF_TIME = 2.0


@dataclass(frozen=True)
class Piece:
    scenario: np.ndarray
    time: np.ndarray
    counts: bool  # false if it has no weight; it then gets one, so that it has its own cheapest operation


def split(spec: OperationSpec, options: OperationOptions) -> list[Piece]:
    data = spec.network.data
    commits = spec.commitment and has_commitment(data)
    if spec.extra_constraints or options.method == "big_m" or (commits and spec.shares_commitment):
        return [Piece(np.arange(data.sizes["scenario"]), np.arange(data.sizes["time"]), True)]
    size = data.sizes["generator"] + data.sizes["line"] * (1 + 3 * bool(spec.security))
    proves = options.method == "exact"
    choices = sum(
        len(each.lines)
        for each in spec.devices
        if each.kind == "line_switch" or (proves and isinstance(each, VariableReactance))
    )
    most = max(min(PIECE_SIZE // size, PIECE_CHOICES // choices if choices else PIECE_SIZE), 1)
    coupled = commits or is_coupled(data)
    pieces = []
    for hours, weighs in (
        [(np.arange(data.sizes["time"]), True)] if coupled else _chunks(data.time_weight.values > 0, most)
    ):
        together = 1 if commits else max(most // hours.size, 1)
        pieces += [
            Piece(own, hours, weighs and likely)
            for own, likely in _chunks(data.scenario_probability.values > 0, together)
        ]
    return pieces


def _chunks(counts: np.ndarray, most: int) -> Iterator[tuple[np.ndarray, bool]]:
    for kind in (True, False):
        if (members := np.flatnonzero(counts == kind)).size:
            yield from ((chunk, kind) for chunk in np.array_split(members, -(-members.size // most)))


def _cut(spec: OperationSpec, piece: Piece) -> OperationSpec:
    data = spec.network.data.isel(scenario=piece.scenario, time=piece.time)
    if not piece.counts:
        data = data.assign(
            {key: xr.ones_like(data[key]) for key in ("time_weight", "scenario_probability") if not data[key].any()}
        )
    held = {name: status[np.ix_(piece.scenario, piece.time)] for name, status in spec.held.items()}
    return replace(spec, network=derived(data), held=held)


def _solved(options: OperationOptions, task: tuple[OperationSpec, Clock, float]) -> xr.Dataset:
    """A piece's share of the time runs from its start. If that is too short for a solution, it may take the rest."""
    spec, clock, share = task
    try:
        part = rolled(spec, options, own := clock.share(share))
    except NoSolutionError as error:
        if isinstance(error, InfeasibleError) or own.time_limit >= clock.remaining:
            raise
        part = rolled(spec, options, own := clock.share(1.0))
    return part.assign_attrs(solver_time=own.in_solver)


def operated(spec: OperationSpec, options: OperationOptions, clock: Clock) -> xr.Dataset:
    """The variables of the whole operation, with the attributes `cut_short` and `needs_devices`."""
    pieces = split(spec, options)
    if len(pieces) == 1 and pieces[0].counts:
        return rolled(spec, options, clock)
    store, parts = active_checkpoints(), {}
    whole = fingerprint(spec, options.as_study("")) if store else ""
    keys = [fingerprint(whole, piece) for piece in pieces]
    if store:
        parts = {number: part for number, key in enumerate(keys) if (part := store.get(key)) is not None}
    missing = [number for number in range(len(pieces)) if number not in parts]
    with Engine(options.workers, options.threads) as engine:

        def tasks() -> Iterator[tuple[OperationSpec, Clock, float]]:
            for done, number in enumerate(missing):
                yield (
                    _cut(spec, pieces[number]),
                    clock.share(1.0),
                    SHARE_OF_TIME * engine.width / (len(missing) - done),
                )

        for position, part in engine.map(_solved, options, tasks(), len(missing)):
            if isinstance(part, Exception):
                raise part
            parts[missing[position]] = part
            clock.in_solver += part.attrs["solver_time"]
            if store and not part.attrs["cut_short"]:
                store.put(keys[missing[position]], part)
            logger.info("Pieces: %d of %d", len(parts), len(pieces), extra={"progress": (len(parts), len(pieces))})
    return _joined(spec.network.data, pieces, [parts[number] for number in range(len(pieces))])


def _joined(data: xr.Dataset, pieces: list[Piece], parts: list[xr.Dataset]) -> xr.Dataset:
    counted = [part for part, piece in zip(parts, pieces, strict=True) if piece.counts]
    totals = [
        sum(float(part[name]) for part in counted)
        for name in ("objective", "bound", "objective_without_devices", "bound_without_devices")
    ]
    if needs_devices := any(part.attrs["needs_devices"] for part in parts):
        totals[2:] = np.nan, np.nan
    steps = max(part.sizes["iteration"] for part in parts)
    history = sum(
        (np.pad(part.objective_history, (0, steps - part.sizes["iteration"]), "edge") for part in counted),
        np.zeros(steps),
    )
    joined = xr.Dataset(cost_variables(*totals) | {"extra_cost": 0.0}, {dim: data[dim] for dim in SNAPSHOT})
    joined["objective_history"] = xr.DataArray(history, coords={"iteration": np.arange(1, steps + 1)})
    for name, first in parts[0].data_vars.items():
        if first.dims[:2] == SNAPSHOT:
            values = np.empty((data.sizes["scenario"], data.sizes["time"], *first.shape[2:]), first.dtype)
            for piece, part in zip(pieces, parts, strict=True):
                values[np.ix_(piece.scenario, piece.time)] = part[name].values
            joined[name] = xr.DataArray(values, {dim: first[dim] for dim in first.dims[2:]}, first.dims)
        elif name not in joined:  # a device's range
            joined[name] = first
    return joined.assign_attrs(
        cut_short=int(any(part.attrs["cut_short"] for part in parts)), needs_devices=int(needs_devices)
    )
