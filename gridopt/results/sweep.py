"""The result of a sweep."""

import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridopt.check import CheckReport
from gridopt.check.report import Violation
from gridopt.errors import InputError, counted, did_you_mean, listing
from gridopt.io.atomic import replacing
from gridopt.io.netcdf import open_lazily, read_group, texts_as, write_groups
from gridopt.io.paths import as_path
from gridopt.io.sweep_file import SOLVED, network_group, point_of
from gridopt.network import Network
from gridopt.report.figures import SweepPlots
from gridopt.report.frames import tidy_frames
from gridopt.report.summaries.parts import Summary
from gridopt.report.summaries.sweep import point_name, sweep_summary
from gridopt.results.exports import Exports, blaming_damage
from gridopt.results.result import Result

if TYPE_CHECKING:
    from gridopt.report.page import Section

# The report of a sweep this small also holds that of each point.
MAX_POINTS_IN_FULL = 4


class Sweep(Exports):
    """The results of a problem at several points.

    Attributes
    ----------
    data : xarray.Dataset
        As for a `Result`, with one more dimension for each swept key. `status` and `reason` say what became
        of each point.

    Examples
    --------
    >>> runs = gridopt.sweep("dispatch", "rts79-dpfc", {"load_scale": [0.8, 0.9]}, workers=1)
    >>> result = runs.point(load_scale=0.9)
    """

    def __init__(self, path: Path, *, in_memory: bool = False) -> None:
        self._path, self._stamp = path.absolute(), None if in_memory else _stamp(path)
        self.data = read_group(path) if in_memory else open_lazily(path)
        with blaming_damage():
            self._dims: dict[str, str] = json.loads(self.data.attrs["swept"])
            self._networks = [Network(read_group(path, network_group(n))) for n in range(self.data.attrs["networks"])]

    @property
    def network(self) -> Network:
        """The network of the first point."""
        return self._networks[0]

    @property
    def plot(self) -> SweepPlots:
        """Its matplotlib figure, `plot.curves()`."""
        return SweepPlots(self.data, self._dims)

    def point(self, where: Mapping[str, Any] | None = None, /, **keys: Any) -> Result:
        """Give the result of one point.

        Parameters
        ----------
        where : mapping, optional
            The value of each swept key. It can hold keys that are no Python names.
        **keys
            The same as keywords, such as `load_scale=0.9`.

        Returns
        -------
        Result
        """
        wanted = {self._dims.get(key, key): value for key, value in {**(where or {}), **keys}.items()}
        if wanted.keys() != set(self._dims.values()):
            raise InputError(f"Give one value for each of {listing(self._dims)}.")
        return self._point({dim: _position(dim, self.data[dim].values.tolist(), wanted[dim]) for dim in wanted})

    def _point(self, position: Mapping[str, int]) -> Result:
        there = texts_as(self.data.isel(position, drop=True), object)
        if there.status.item() not in SOLVED:
            raise InputError(f"That point has no solution: {there.reason.item()}")
        with blaming_damage():
            return Result(*point_of(there, self._networks.__getitem__))

    def _solved(self) -> Iterator[tuple[str, Result]]:
        for row in np.argwhere(self.data.status.isin(SOLVED).values):
            position = dict(zip(map(str, self.data.status.dims), row.tolist(), strict=True))
            yield point_name(self.data, self._dims, row), self._point(position)

    def check(self, *, ac: bool = False) -> CheckReport:
        """Check every point that has a solution.

        Parameters
        ----------
        ac : bool, default False
            Whether to run a DC result through the AC power flow too, where it must keep to ratings and voltage limits.

        Returns
        -------
        CheckReport
        """
        violations, rules, count = [], dict[str, None](), 0
        for name, result in self._solved():
            report, count = result.check(ac=ac), count + 1
            violations += [replace(each, where=f"{each.where} ({name})") for each in report.violations]
            rules |= dict.fromkeys(report.rules)
        note = f"{count:,} of {counted(self.data.status.size, 'point')} had a solution to check."
        violations += [] if count else [Violation("no solution", "any point", np.nan, "")]
        return CheckReport(tuple(violations), tuple(rules), (note,))

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Write the sweep and its inputs to one file, whole or not at all.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        if self._stamp is None or self._stamp != _stamp(self._path):
            write_groups(
                as_path(path),
                {None: self.data, **{network_group(n): each.data for n, each in enumerate(self._networks)}},
            )
        else:
            with replacing(as_path(path)) as draft:
                shutil.copyfile(self._path, draft)

    def _summary(self) -> Summary:
        return sweep_summary(self.data, self._dims)

    def _frames(self) -> Iterator[tuple[str, pd.DataFrame]]:
        return tidy_frames(self.data.drop_vars("point_details"), list(self._dims.values()))

    def _sections(self) -> list["Section"]:
        from gridopt.report.page import Section, sweep_figures

        sections = [Section(self._summary(), sweep_figures(self.plot, self.data))]
        for name, point in self._solved() if self.data.status.size <= MAX_POINTS_IN_FULL else ():
            (own,) = point._sections()
            sections.append(replace(own, summary=replace(own.summary, title=name)))
        return sections


def _stamp(path: Path) -> tuple[int, int] | None:
    """What changes when another run writes the file."""
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.is_file() else None


def _position(dim: str, labels: list[Any], value: Any) -> int:
    if isinstance(value, Network):
        raise InputError(f"Name the network by its label, one of {listing(labels)}.")
    if isinstance(value, Real) and not isinstance(value, bool) and not isinstance(labels[0], str):
        nearest = int(np.abs(np.subtract(labels, float(value))).argmin())  # numpy's ranges end in round-off
        value = labels[nearest] if math.isclose(labels[nearest], value) else value
    if (label := value if value in labels else label_of(value)) not in labels:
        hint = did_you_mean(label, labels if isinstance(labels[0], str) else (), f"It has {listing(labels)}.")
        raise InputError(f"{dim} was not swept over {value!r}.{hint}")
    return labels.index(label)


def label_of(value: Any) -> str:
    """A value that is no number, as the label of its point."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if isinstance(value, Network):
        return str(value.data.attrs.get("name"))
    if isinstance(value, date | np.datetime64):
        return pd.Timestamp(value).isoformat()
    return json.dumps(value, default=_as_json, ensure_ascii=False)


def _as_json(value: Any) -> Any:
    if isinstance(value, date | np.datetime64 | os.PathLike):
        return label_of(value)
    return value.as_study_entry() if hasattr(value, "as_study_entry") else type(value).__name__
