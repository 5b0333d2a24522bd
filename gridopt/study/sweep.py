"""Runs a problem over a grid of its keys, and saves each point as it finishes."""

import logging
import math
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from gridopt.engine import Engine
from gridopt.errors import InputError, NoSolutionError
from gridopt.io.atomic import require_writable
from gridopt.io.checkpoints import Checkpoints, fingerprint, keeping_parts
from gridopt.io.networks import READING_KEYS, NetworkSource, read_network
from gridopt.io.paths import as_path
from gridopt.io.result_file import FORMAT_VERSION
from gridopt.io.sweep_file import write_sweep_file
from gridopt.io.text import read_bytes
from gridopt.network import Network
from gridopt.result import Result, Sweep
from gridopt.result.sweep import SOLVED, label_of
from gridopt.study.keys import with_key
from gridopt.study.problems import names_a_file, problem_named

logger = logging.getLogger(__name__)

MOST_POINTS = 100_000


@dataclass(frozen=True)
class _File:
    """An input that travels with its point, so that workers need no shared file system."""

    name: str
    content: bytes


def sweep(
    problem: str | Callable[..., Result],
    network: NetworkSource,
    over: Mapping[str, Iterable[Any]],
    *,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    **keys: Any,
) -> Sweep:
    """Solve `problem` with `keys` at every combination of the values in `over`, on dask.

    A key of `over` may lead into lists and tables: "devices.0.max_angle". A point without a solution is NaN, with its
    reason. With `output`, each point is saved as it finishes, and the same call after a crash solves only the rest.
    """
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers is {workers!r}, but should be a whole number from 1.")
    grid = _Grid({"problem": getattr(problem, "__name__", problem), "network": network, **keys}, _axes(over))
    if output is not None:
        return _run(grid, as_path(output), workers)
    with tempfile.TemporaryDirectory(prefix="gridopt-") as folder:
        _run(grid, path := Path(folder) / "sweep.nc", workers).data.close()
        return Sweep(path, in_memory=True)


def _axes(over: Any, prefix: str = "") -> dict[str, list[Any]]:
    """TOML takes a dotted key for tables within tables."""
    if not isinstance(over, Mapping) or not over:
        raise InputError("sweep must be a table of keys, each with a list of values: load_scale = [0.9, 1.0].")
    axes: dict[str, Any] = {}
    for key, values in over.items():
        if isinstance(values, Mapping):
            axes |= _axes(values, f"{prefix}{key}.")
        elif isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"sweep: {prefix}{key} is {values!r}. Give a list of one or more values.")
        else:
            axes[f"{prefix}{key}"] = values
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(f"The sweep has {count:,} points, and the limit is {MOST_POINTS:,}. Give fewer values.")
    return {
        key: [value.item() if isinstance(value, np.generic) else value for value in values]
        for key, values in axes.items()
    }


class _Grid:
    """The points, by number. Every network and file is read once, here."""

    def __init__(self, keys: dict[str, Any], axes: dict[str, list[Any]]) -> None:
        self.keys, self.axes = keys, axes
        self.shape = tuple(map(len, axes.values()))
        self.labels = {key: _labels(key, values) for key, values in axes.items()}
        self.networks: list[Network] = []
        self._read: dict[tuple, tuple[int, str]] = {}
        self._files: dict[Path, _File] = {}
        self.fingerprints = [fingerprint(*self._inputs(number)[1:]) for number in range(math.prod(self.shape))]

    def _inputs(self, number: int) -> tuple[int, str, dict[str, Any]]:
        """The number of the point's network, its fingerprint, and the other keys."""
        keys = self.keys
        for (key, values), position in zip(self.axes.items(), np.unravel_index(number, self.shape), strict=True):
            keys = with_key(keys, key, values[position])
        problem_named(keys["problem"])
        source, reading = keys.pop("network"), {key: keys.pop(key) for key in READING_KEYS if key in keys}
        if (identity := tuple(map(id, (source, *reading.values())))) not in self._read:
            self.networks.append(read_network(source, **reading))
            self._read[identity] = len(self.networks) - 1, fingerprint(self.networks[-1].data)
        for key, value in keys.items():
            if names_a_file(key, value):
                if (path := as_path(value)) not in self._files:
                    self._files[path] = _File(path.name, read_bytes(path))
                keys[key] = self._files[path]
        return *self._read[identity], keys

    def task(self, number: int) -> tuple[int, dict[str, Any]]:
        network, _, keys = self._inputs(number)
        return network, keys

    def as_toml(self) -> str:
        """The study, if it is plain enough to be written down. A single network is in the file."""
        with suppress(TypeError, ValueError):
            keys = {key: value for key, value in self.keys.items() if key not in ("network", *READING_KEYS)}
            if not {"network", *READING_KEYS} & self.axes.keys():
                keys["devices"] = [
                    getattr(each, "as_study_entry", lambda each=each: each)() for each in keys.get("devices", ())
                ]
                return tomli_w.dumps({key: value for key, value in keys.items() if value != []} | {"sweep": self.axes})
        return ""


def _labels(key: str, values: list[Any]) -> np.ndarray:
    numbers = all(type(value) in (int, float) and abs(value) < 2**63 for value in values)
    labels = values if numbers else [label_of(value) for value in values]
    if len(set(labels)) < len(labels):
        if all(isinstance(value, str | int | float) for value in values):
            raise InputError(f"sweep: {key} has the value {max(labels, key=labels.count)} twice. Give each once.")
        labels = [f"{number}: {label}" for number, label in enumerate(labels, start=1)]
    return np.array(labels, dtype=None if numbers else object)


def _solve_point(networks: list[Network], task: tuple[int, dict[str, Any]]) -> xr.Dataset:
    number, keys = task[0], dict(task[1])
    with tempfile.TemporaryDirectory(prefix="gridopt-") as folder, keeping_parts(None):
        for key, value in keys.items():
            if isinstance(value, _File):
                keys[key] = Path(tempfile.mkdtemp(dir=folder)) / value.name
                keys[key].write_bytes(value.content)
        return problem_named(keys.pop("problem"))(networks[number], **keys).data.assign_attrs(network_number=number)


def _failure(error: Exception) -> xr.Dataset:
    if isinstance(error, InputError | NoSolutionError):
        return xr.Dataset(
            attrs={"status": "bad input" if isinstance(error, InputError) else "no solution", "reason": str(error)}
        )
    return xr.Dataset(attrs={"status": "crashed", "reason": f"{type(error).__name__}: {error}"})


def _run(grid: _Grid, output: Path, workers: int | None) -> Sweep:
    require_writable(output)
    parts, count = Checkpoints.beside(output), len(grid.fingerprints)

    def point(number: int) -> xr.Dataset:
        if (part := parts.get(grid.fingerprints[number])) is None:
            raise InputError(f"A finished point has gone from the folder beside {output}. Run the study again.")
        return part.assign_attrs(network_number=grid.task(number)[0])

    def is_settled(key: str) -> bool:
        return (part := parts.get(key)) is not None and part.attrs["status"] in (*SOLVED, "no solution")

    missing = [number for number, key in enumerate(grid.fingerprints) if not is_settled(key)]
    if len(missing) < count:
        logger.info("Resuming: %d of %d points are done already", count - len(missing), count)
    began, complaints = time.perf_counter(), []
    threads = grid.keys.get("threads") if type(grid.keys.get("threads")) is int else None
    with Engine(workers, threads, at_once=True) as engine:
        for done, (position, value) in enumerate(
            engine.map(_solve_point, grid.networks, map(grid.task, missing), len(missing)), start=1
        ):
            parts.put(grid.fingerprints[missing[position]], _failure(value) if isinstance(value, Exception) else value)
            complaints += [value] if isinstance(value, InputError) else []
            left, finished = (time.perf_counter() - began) / done * (len(missing) - done), count - len(missing) + done
            logger.info(
                "Sweep: %d of %d points, about %s left",
                finished,
                count,
                _duration(left),
                extra={"progress": (finished, count)},
            )
    if len(complaints) == count:
        parts.clear()
        raise complaints[0]
    if complaints:
        logger.warning("%d of the points have bad input. The first: %s", len(complaints), complaints[0])
    problems = grid.axes.get("problem", [grid.keys["problem"]])
    attrs = {"problem": ", ".join(problems), "method": "sweep", "study": grid.as_toml(), "networks": len(grid.networks)}
    write_sweep_file(
        output,
        grid.labels,
        point,
        grid.networks,
        attrs | {"gridopt_version": version("gridopt"), "format_version": FORMAT_VERSION},
    )
    parts.clear()
    return Sweep(output)


def _duration(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )
