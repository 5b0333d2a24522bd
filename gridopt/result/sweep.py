"""The result of a sweep."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from gridopt.check import CheckReport
from gridopt.errors import InputError, counted, did_you_mean, listing
from gridopt.io.atomic import replacing
from gridopt.io.netcdf import open_lazily, read_group, texts_as, write_groups
from gridopt.io.paths import as_path
from gridopt.io.sweep_file import network_group, point_of
from gridopt.network import Network
from gridopt.result.result import Result, blaming_damage

SOLVED = ("optimal", "feasible")
MOST_ROWS, MOST_REASONS = 40, 5
_SHOWN = ("objective", "gap", "saving", "loadability", "congestion", "energy_not_served")


class Sweep:
    """`data` has one more dimension for each swept key. `status` and `reason` say what became of each point."""

    def __init__(self, path: Path, *, in_memory: bool = False) -> None:
        self._path = None if in_memory else path
        self.data = read_group(path) if in_memory else open_lazily(path)
        with blaming_damage():
            self._dims: dict[str, str] = json.loads(self.data.attrs["swept"])
            self._networks = [Network(read_group(path, network_group(n))) for n in range(self.data.attrs["networks"])]

    @property
    def network(self) -> Network:
        """That of the first point."""
        return self._networks[0]

    def point(self, where: Mapping[str, Any] | None = None, /, **keys: Any) -> Result:
        """The result of one point, by the value of each swept key: `point(load_scale=0.9)`."""
        wanted = {self._dims.get(key, key): value for key, value in {**(where or {}), **keys}.items()}
        if wanted.keys() != set(self._dims.values()):
            raise InputError(f"Give one value for each of {listing(self._dims)}.")
        position = {}
        for dim, value in wanted.items():
            labels = self.data[dim].values.tolist()
            if (label := value if value in labels else label_of(value)) not in labels:
                raise InputError(
                    f"{dim} was not swept over "
                    f"{value!r}.{did_you_mean(str(label), labels, f'It has {listing(labels)}.')}"
                )
            position[dim] = labels.index(label)
        return self._point(position)

    def _point(self, position: Mapping[str, int]) -> Result:
        there = texts_as(self.data.isel(position, drop=True), object)
        if there.status.item() not in SOLVED:
            raise InputError(f"That point has no solution: {there.reason.item()}")
        with blaming_damage():
            return Result(*point_of(there, self._networks.__getitem__))

    def _solved(self) -> Iterator[tuple[str, Result]]:
        for row in np.argwhere(self.data.status.isin(SOLVED).values):
            position = dict(zip(map(str, self.data.status.dims), row.tolist(), strict=True))
            yield self._name(position), self._point(position)

    def _name(self, position: Mapping[str, int]) -> str:
        return ", ".join(f"{key} = {self.data[dim].values[position[dim]]}" for key, dim in self._dims.items())

    def check(self, *, ac: bool = False) -> CheckReport:
        """The check of every point that has a solution."""
        violations, rules, count = [], dict[str, None](), 0
        for name, result in self._solved():
            report, count = result.check(ac=ac), count + 1
            violations += [replace(each, where=f"{each.where} ({name})") for each in report.violations]
            rules |= dict.fromkeys(report.rules)
        note = f"{count:,} of {counted(self.data.status.size, 'point')} had a solution to check."
        return CheckReport(tuple(violations), tuple(rules) or ("nothing",), (note,))

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Write the sweep and its inputs to one file, whole or not at all."""
        if self._path is None:
            write_groups(
                as_path(path),
                {None: self.data, **{network_group(n): each.data for n, each in enumerate(self._networks)}},
            )
        else:
            with replacing(as_path(path)) as draft:
                shutil.copyfile(self._path, draft)

    def __repr__(self) -> str:
        dims, status = list(self._dims.values()), self.data.status.values
        shown = [
            name
            for name in _SHOWN
            if name in self.data and self.data[name].ndim == len(dims) and self.data[name].fillna(0).any()
        ]
        table = self.data[[*shown, "status"]].to_dataframe(dims).reset_index()[[*dims, *shown, "status"]]
        formats = {
            name: ("{:.4%}" if name == "gap" else "{:,.6g}" if table[name].abs().max() < 100 else "{:,.2f}").format
            for name in shown
        }
        solved = np.isin(status, SOLVED)
        lines = [
            f"Sweep of {self.data.attrs['problem']} over {listing(self._dims)}: "
            f"{solved.sum():,} of {counted(status.size, 'point')} solved"
        ]
        lines += [
            f"  {line}"
            for line in table.to_string(index=False, max_rows=MOST_ROWS, formatters=formats, na_rep="").split("\n")
        ]
        for row in np.argwhere(~solved)[:MOST_REASONS]:
            reason = " ".join(str(self.data.reason[tuple(row)].values).split("\n")[:2])
            lines.append(f"  {self._name(dict(zip(dims, row.tolist(), strict=True)))}: {reason}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def label_of(value: Any) -> str:
    """A value that is no number, as the label of its point."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if isinstance(value, Network):
        return str(value.data.attrs.get("name"))
    return json.dumps(
        value,
        default=lambda odd: odd.as_study_entry() if hasattr(odd, "as_study_entry") else type(odd).__name__,
        ensure_ascii=False,
    )
