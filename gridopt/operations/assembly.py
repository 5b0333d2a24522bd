"""Joins the operations of some portions into that of all snapshots. Each is copied as it comes, and then freed."""

from collections import Counter

import numpy as np
import xarray as xr

from gridopt.network.blocks import with_zeros
from gridopt.network.quantities import SNAPSHOT
from gridopt.operations.horizon import Portion, as_slice
from gridopt.operations.outage_tables import joined_tables, only_tables, without_tables


class Assembly:
    def __init__(self, data: xr.Dataset) -> None:
        """`data` is the network over all snapshots."""
        self._coords = {dim: data[dim] for dim in SNAPSHOT}
        self._by_snapshot: dict[str, xr.DataArray] = {}
        self._others: dict[str, xr.DataArray] = {}  # such as a device's range
        self._tables: list[tuple[xr.Dataset, np.ndarray, np.ndarray]] = []
        self._parts_with = Counter[str]()

    def add(self, portion: Portion, part: xr.Dataset) -> None:
        self._tables.append((only_tables(part), portion.scenario, portion.time))
        times = as_slice(portion.time)
        for name, values in without_tables(with_zeros(part)).items():
            if values.dims[:2] != SNAPSHOT:
                self._others.setdefault(str(name), values)
                continue
            self._parts_with[str(name)] += 1
            whole = self._by_snapshot.get(str(name))
            if whole is None:
                shape = (*(coord.size for coord in self._coords.values()), *values.shape[2:])
                coords = {dim: values[dim] for dim in values.dims[2:]}
                whole = self._by_snapshot[str(name)] = xr.DataArray(np.zeros(shape, values.dtype), coords, values.dims)
            if values.values.any():  # zeros take no memory until they are written
                for scenario, own in zip(portion.scenario, values.values, strict=True):
                    whole.values[scenario, times] = own

    def joined(self, totals: xr.Dataset) -> xr.Dataset:
        """The `totals`, and the variables that every part has. Some part may have no operation without devices."""
        complete = {
            name: values for name, values in self._by_snapshot.items() if self._parts_with[name] == len(self._tables)
        }
        others = {name: values for name, values in self._others.items() if name not in totals}
        return totals.assign_coords(self._coords).assign(complete | others | joined_tables(self._tables))
