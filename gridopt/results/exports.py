"""What a result and a sweep can both be turned into: text, tables and a page."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from gridopt.check import CheckReport
from gridopt.errors import InputError
from gridopt.io.atomic import require_writable
from gridopt.io.paths import as_path
from gridopt.report.frames import write_frames
from gridopt.report.summaries.parts import Summary

if TYPE_CHECKING:
    from gridopt.report.page import Section


@contextmanager
def blaming_damage() -> Iterator[None]:
    """Other programs can edit a result's file in any way."""
    try:
        yield
    except (KeyError, AttributeError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"The result is incomplete or damaged ({error}). Run its study again.") from error


class Exports(ABC):
    data: xr.Dataset

    @abstractmethod
    def check(self, *, ac: bool = False) -> CheckReport: ...

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _frames(self) -> Iterator[tuple[str, pd.DataFrame]]: ...

    @abstractmethod
    def _sections(self) -> list["Section"]: ...

    def to_frames(self) -> dict[str, pd.DataFrame]:
        """Give the results as tidy tables.

        Returns
        -------
        dict of str to pandas.DataFrame
            Named by their dimensions, such as "totals", "line" and "time-line". The table "variables" gives the units.
        """
        with blaming_damage():
            return dict(self._frames())

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables of `to_frames`, all or none.

        Parameters
        ----------
        folder : str or path
            A new folder.
        """
        with blaming_damage():
            write_frames(self._frames(), as_path(folder))

    def to_html(self, path: str | os.PathLike[str]) -> CheckReport:
        """Write the report, as one page that needs no other file.

        Parameters
        ----------
        path : str or path
            The file to write.

        Returns
        -------
        CheckReport
            The check whose verdict the page states.
        """
        return self._write_page(path, self._sections)

    def _write_page(self, path: str | os.PathLike[str], sections: Callable[[], list["Section"]]) -> CheckReport:
        from gridopt.report.page import write_page  # matplotlib is slow to import

        require_writable(as_path(path))
        check = self.check()
        with blaming_damage():
            write_page(as_path(path), sections(), check, self.data.attrs)
        return check

    def __repr__(self) -> str:
        with blaming_damage():
            return str(self._summary())

    def _repr_html_(self) -> str:
        from gridopt.report.html import notebook_view

        with blaming_damage():
            return notebook_view(self._summary())
