"""The points of a sweep: every combination of the values of its keys."""

import math
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from gridopt.catalogue import require_problem
from gridopt.errors import InputError
from gridopt.io.checkpoints import fingerprint
from gridopt.io.networks import READING_KEYS, read_network
from gridopt.io.paths import as_path
from gridopt.io.text import read_bytes
from gridopt.network import Network
from gridopt.results.sweep import label_of
from gridopt.study.keys import with_key
from gridopt.study.problems import names_a_file

MAX_POINTS = 100_000


@dataclass(frozen=True)
class File:
    """An input that travels with its point, so that workers need no shared file system."""

    name: str
    content: bytes


def unpacked(value: Any, folder: Path) -> Any:
    """With each file written into `folder`, and its path in its place."""
    if isinstance(value, File):
        path = Path(tempfile.mkdtemp(dir=folder)) / value.name
        path.write_bytes(value.content)
        return path
    if isinstance(value, dict):
        return {key: unpacked(each, folder) for key, each in value.items()}
    return [unpacked(each, folder) for each in value] if isinstance(value, list) else value


def axes_of(over: Any, prefix: str = "") -> dict[str, list[Any]]:
    """TOML takes a dotted key for tables within tables."""
    if not isinstance(over, Mapping) or not over:
        raise InputError("sweep must be a table of keys, each with a list of values: load_scale = [0.9, 1.0].")
    axes: dict[str, Any] = {}
    for key, values in over.items():
        if isinstance(values, np.ndarray | xr.DataArray):
            array = np.asarray(values)
            values = list(array) if array.dtype.kind == "M" else array.tolist()
        if isinstance(values, Mapping):
            axes |= axes_of(values, f"{prefix}{key}.")
        elif isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"sweep: {prefix}{key} is {values!r}. Give a list of one or more values.")
        else:
            axes[f"{prefix}{key}"] = values
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"The sweep has {count:,} points, and the limit is {MAX_POINTS:,}. Give fewer values.")
    return {key: [_lasting(value) for value in values] for key, values in axes.items()}


def _lasting(value: Any) -> Any:
    """Every point needs the whole of it."""
    if isinstance(value, np.datetime64):  # as a Python value, it would be a count of nanoseconds
        return pd.Timestamp(value)
    return value.item() if isinstance(value, np.generic) else list(value) if isinstance(value, Iterator) else value


class Grid:
    """The points, by number. Every network and file is read once, here."""

    def __init__(self, keys: dict[str, Any], axes: dict[str, list[Any]]) -> None:
        self.keys, self.axes = keys, axes
        self.shape = tuple(map(len, axes.values()))
        self.labels = {key: _labels(key, values) for key, values in axes.items()}
        self.networks: list[Network] = []
        self._read: dict[tuple, tuple[int, str]] = {}
        self._files: dict[Path, File] = {}
        self.fingerprints = [self._fingerprint(number) for number in range(math.prod(self.shape))]

    def _inputs(self, number: int) -> tuple[int, str, dict[str, Any]]:
        """The number of the point's network, its fingerprint, and the other keys."""
        keys = self.keys
        positions = dict(zip(self.axes, np.unravel_index(number, self.shape), strict=True))
        for key in sorted(self.axes):  # a table or a list comes before the keys inside it
            keys = with_key(keys, key, self.axes[key][positions[key]])
        require_problem(keys["problem"])
        source, reading = keys.pop("network"), {key: keys.pop(key) for key in READING_KEYS if key in keys}
        if (identity := tuple(map(id, (source, *reading.values())))) not in self._read:
            self.networks.append(read_network(source, **reading))
            self._read[identity] = len(self.networks) - 1, fingerprint(self.networks[-1].data)
        return *self._read[identity], self._packed(keys)

    def _packed(self, value: Any, key: str = "") -> Any:
        """With the contents of each file in place of its path, however deep it lies."""
        if names_a_file(key, value):
            if (path := as_path(value)) not in self._files:
                self._files[path] = File(path.name, read_bytes(path))
            return self._files[path]
        if isinstance(value, Mapping):
            return {name: self._packed(each, str(name)) for name, each in value.items()}
        return [self._packed(each) for each in value] if type(value) in (list, tuple) else value

    def _fingerprint(self, number: int) -> str:
        """What a function does cannot be known, so no point that was solved with one is used again."""
        _, network, keys = self._inputs(number)
        return uuid.uuid4().hex if keys.get("extra_constraints") else fingerprint(network, keys)

    def task(self, number: int) -> tuple[int, dict[str, Any]]:
        network, _, keys = self._inputs(number)
        return network, keys

    def as_toml(self) -> str:
        """The study, if it is plain enough to be written down. A single network is in the file."""
        if {"network", *READING_KEYS} & self.axes.keys():
            return ""
        keys = {key: value for key, value in self.keys.items() if key not in ("network", *READING_KEYS)}
        with suppress(TypeError, ValueError):
            return tomli_w.dumps(_as_written(keys | {"sweep": self.axes}))
        return ""


def _as_written(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_written(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_as_written(each) for each in value]
    if isinstance(value, Path):
        return str(value.absolute())
    return value.as_study_entry() if hasattr(value, "as_study_entry") else _lasting(value)


def _labels(key: str, values: list[Any]) -> np.ndarray:
    numbers = all(type(value) in (int, float) and abs(value) < 2**63 for value in values)
    labels = values if numbers else [label_of(value) for value in values]
    if len(set(labels)) < len(labels):
        if all(isinstance(value, str | int | float | date) for value in values):
            raise InputError(f"sweep: {key} has the value {max(labels, key=labels.count)} twice. Give each once.")
        labels = [f"{number}: {label}" for number, label in enumerate(labels, start=1)]
    return np.array(labels, dtype=None if numbers else object)
