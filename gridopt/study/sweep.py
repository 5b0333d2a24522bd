"""Runs a problem over a grid of its keys, and saves each point as it finishes."""

import logging
import os
import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import xarray as xr

from gridopt.engine import Engine, WorkerDiedError
from gridopt.errors import InputError, NoSolutionError
from gridopt.io.atomic import require_writable
from gridopt.io.checkpoints import Checkpoints, fingerprint, keeping_parts, parts_beside
from gridopt.io.networks import NetworkSource
from gridopt.io.paths import as_path
from gridopt.io.result_file import version_attributes
from gridopt.io.sweep_file import Layouts, write_sweep_file
from gridopt.network import Network
from gridopt.results import Result, Sweep
from gridopt.study.grid import Grid, axes_of, unpacked
from gridopt.study.problems import problem_named, require_no_input

logger = logging.getLogger(__name__)


def sweep(
    problem: str | Callable[..., Result],
    network: NetworkSource,
    over: Mapping[str, Iterable[Any]],
    *,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    **keys: Any,
) -> Sweep:
    """Solve a problem at every combination of some values, on dask.

    A point without a solution is NaN, with its reason.

    Parameters
    ----------
    problem : str or function
        A problem, such as "dispatch" or `gridopt.dispatch`.
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    over : mapping
        A list of values for each key to sweep. A key may lead into lists and tables, as "devices.0.max_angle" does.
    output : str or path, optional
        A NetCDF file. Each point is saved as it finishes, so the same call after a crash solves only the rest.
    workers : int, optional
        The number of processes on this machine.
    **keys
        The problem's keys that all points share.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> runs = gridopt.sweep("dispatch", "rts79-dpfc", {"load_scale": [0.8, 0.9]}, workers=1)
    >>> runs.data.objective.dims
    ('load_scale',)
    """
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers is {workers!r}, but should be a whole number from 1.")
    keys = {key: list(value) if isinstance(value, Iterator) else value for key, value in keys.items()}
    if isinstance(keys.get("devices"), Mapping) or hasattr(keys.get("devices"), "as_study_entry"):
        keys["devices"] = [keys["devices"]]
    keys, axes = {"problem": _name_of(problem), "network": network, **keys}, axes_of(over)
    if output is not None:
        require_no_input(as_path(output), keys | {"sweep": axes})
        return _run(Grid(keys, axes), as_path(output), workers)
    with tempfile.TemporaryDirectory(prefix="gridopt-") as folder:
        _run(Grid(keys, axes), path := Path(folder) / "sweep.nc", workers).data.close()
        return Sweep(path, in_memory=True)


def _name_of(problem: Any) -> Any:
    if callable(problem) and problem is not problem_named(getattr(problem, "__name__", problem)):
        raise InputError(
            f"A sweep runs gridopt's own {problem.__name__}, not your function of that name. Give its keys."
        )
    return getattr(problem, "__name__", problem)


def _solve_point(networks: list[Network], task: tuple[int, dict[str, Any]]) -> xr.Dataset:
    number, keys = task[0], dict(task[1])
    with tempfile.TemporaryDirectory(prefix="gridopt-") as folder, keeping_parts(None):
        keys = unpacked(keys, Path(folder))
        return problem_named(keys.pop("problem"))(networks[number], **keys).data.assign_attrs(network_number=number)


def _is_final(error: Exception) -> bool:
    """Whether another run would end the same way."""
    return isinstance(error, NoSolutionError) and not isinstance(error, WorkerDiedError)


def _failure(error: Exception) -> xr.Dataset:
    if isinstance(error, InputError) or _is_final(error):
        return xr.Dataset(
            attrs={"status": "bad input" if isinstance(error, InputError) else "no solution", "reason": str(error)}
        )
    return xr.Dataset(attrs={"status": "crashed", "reason": f"{type(error).__name__}: {error}"})


def _run(grid: Grid, output: Path, workers: int | None) -> Sweep:
    require_writable(output)
    with parts_beside(output, fingerprint(grid.fingerprints)) as parts:
        _solve_and_write(grid, parts, output, workers)
    return Sweep(output)


def _solve_and_write(grid: Grid, parts: Checkpoints, output: Path, workers: int | None) -> None:
    count, layouts = len(grid.fingerprints), Layouts()
    missing, failures = [], dict[int, xr.Dataset]()  # bad input and crashes are tried again by the next run
    for number, key in enumerate(grid.fingerprints):
        if (part := parts.get(key)) is None:
            missing.append(number)
        else:
            layouts.add(number, part)
    if len(missing) < count:
        logger.info("Resuming: %d of %d points are done already", count - len(missing), count)

    def point(number: int) -> xr.Dataset:
        if (part := failures[number] if number in failures else parts.get(grid.fingerprints[number])) is None:
            raise InputError(f"A finished point has gone from the folder beside {output}. Run the study again.")
        return part.assign_attrs(network_number=grid.task(number)[0])

    complaints = []
    with closing(_solved_points(grid, missing, workers)) as finishing:
        for number, value in finishing:
            if isinstance(value, Exception) and not _is_final(value):
                failures[number] = _failure(value)
                complaints += [value.with_traceback(None)] if isinstance(value, InputError) else []
            else:
                parts.put(grid.fingerprints[number], part := _failure(value) if isinstance(value, Exception) else value)
                layouts.add(number, part)
    if len(complaints) == count:
        raise complaints[0]
    if complaints:
        logger.warning("%d of the points have bad input. The first: %s", len(complaints), complaints[0])
    problems = grid.axes.get("problem", [grid.keys["problem"]])
    attrs = {"problem": ", ".join(problems), "method": "sweep", "study": grid.as_toml(), "networks": len(grid.networks)}
    write_sweep_file(
        output,
        grid.labels,
        point,
        layouts,
        grid.networks,
        attrs | version_attributes(),
    )


def _solved_points(grid: Grid, numbers: list[int], workers: int | None) -> Generator[tuple[int, Any], None, None]:
    """Each point's data or its exception, as they finish."""
    began, count = time.perf_counter(), len(grid.fingerprints)
    threads = grid.keys.get("threads") if type(grid.keys.get("threads")) is int else None
    with Engine(workers, threads, at_once=True) as engine:
        finishing = engine.map(_solve_point, grid.networks, map(grid.task, numbers), len(numbers))
        for done, (position, value) in enumerate(finishing, start=1):
            yield numbers[position], value
            left, progress = (
                _duration((time.perf_counter() - began) * (len(numbers) / done - 1)),
                count - len(numbers) + done,
            )
            logger.info(
                "Sweep: %d of %d points, about %s left", progress, count, left, extra={"progress": (progress, count)}
            )


def _duration(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )
