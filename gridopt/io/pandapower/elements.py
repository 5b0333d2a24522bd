"""pandapower's tables, with every cell read as the type that it must have."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError, listing
from gridopt.io.tables.table import Table, label

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Elements:
    """The rows of one table that are in service."""

    kind: str
    table: Table  # its row numbers are pandapower's index
    faults: Faults
    inactive: int

    @staticmethod
    def of(net: Mapping[str, Any], kind: str, source: str, faults: Faults) -> "Elements":
        frame = net.get(kind, pd.DataFrame())
        if not isinstance(frame, pd.DataFrame) or not frame.index.is_unique or not frame.columns.is_unique:
            raise InputError(f"{source}: {kind} is no table with one row for each index. Save the network again.")
        whole = Table(f"{source}, {kind}", frame.reset_index(drop=True), frame.index.to_numpy())
        active = whole.flags("in_service", True, faults)
        return Elements(kind, whole.where(active), faults, int((~active).sum()))

    def __len__(self) -> int:
        return len(self.table)

    def where(self, keep: np.ndarray) -> "Elements":
        return Elements(self.kind, self.table.where(keep), self.faults, self.inactive + int((~keep).sum()))

    def __call__(self, column: str, default: float | np.ndarray | None = None) -> np.ndarray:
        """Numbers; without a default, each must be there."""
        if default is None and len(self) and column not in self.table:
            self.faults.add(f'{self.table.source} lacks the column "{column}". Save the network again.')
        if default is None:
            return self.table.numbers(column, 1.0, self.faults, needed=True)
        values = self.table.numbers(column, np.nan, self.faults)
        return np.where(np.isnan(values), default, values)

    def flags(self, column: str, default: bool = False) -> np.ndarray:
        return self.table.flags(column, default, self.faults)

    @property
    def index(self) -> np.ndarray:
        return np.array([label(row) for row in self.table.rows.tolist()], dtype=object)

    @property
    def places(self) -> list[str]:
        return [f"{self.table.source} {row}" for row in self.index]

    def warn(self, differs: np.ndarray, remark: str) -> None:
        if differs.any():
            logger.warning("%s %s: %s", self.table.source, listing(self.index[differs], quote=""), remark)

    def refuse(self, wrong: np.ndarray, what: str, remedy: str) -> None:
        if wrong.any():
            self.faults.add(
                f"{self.table.source} {listing(self.index[wrong], quote='')}: {what} not modelled. {remedy}"
            )


def names_of(*parts: Elements) -> np.ndarray:
    """Their names, if each has its own; else their indexes, after the table's name unless that is bus or line."""
    names = np.concatenate([part.table.texts("name") for part in parts])
    if "" not in names and pd.Index(names).is_unique:
        return names
    return np.array([_indexed(part.kind, index) for part in parts for index in part.index], dtype=object)


def _indexed(kind: str, index: str) -> str:
    """An equivalent's index is its name already."""
    return index if kind in ("bus", "line") or " " in index else f"{kind} {index}"
