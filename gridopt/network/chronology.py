"""Which snapshots follow each other. A sample of the horizon consists of runs, and each has its own chronology."""

import numpy as np
import xarray as xr


def has_runs(data: xr.Dataset) -> bool:
    return "time_run" in data


def runs_of(data: xr.Dataset) -> list[np.ndarray]:
    """The positions of each run's snapshots. A horizon that is no sample is one run."""
    breaks = np.flatnonzero(np.diff(data.time_run.values)) + 1 if has_runs(data) else np.zeros(0, dtype=int)
    return np.split(np.arange(data.sizes["time"]), breaks)


def position_in_run(data: xr.Dataset) -> xr.DataArray:
    """By snapshot: how many snapshots of its run come before it."""
    positions = np.concatenate([run - run[0] for run in runs_of(data)])
    return xr.DataArray(positions, coords={"time": data.time})


def next_in_cycle(data: xr.Dataset, steps: int = 1) -> np.ndarray:
    """By snapshot: the position of the one that comes `steps` later, where each run goes round in a circle."""
    return np.concatenate([np.roll(run, -steps) for run in runs_of(data)])


def run_numbers(data: xr.Dataset) -> np.ndarray:
    """By snapshot: the number of its run, from 0."""
    runs = runs_of(data)
    return np.repeat(np.arange(len(runs)), [run.size for run in runs])
