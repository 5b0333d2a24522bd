"""The samples and the uncertainty set of a study, read and held against the network."""

import logging
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.io.csv_table import read_table
from gridopt.io.paths import as_path
from gridopt.network import set_points
from gridopt.uncertainty import MEMBERSHIP_TOLERANCE, UncertaintySet, as_table, known_set

logger = logging.getLogger(__name__)

LABEL_HEADERS = ("", "sample", "snapshot", "time", "name", "facet")
SHAPES = {
    "intersection": lambda samples: UncertaintySet.box(samples) & UncertaintySet.principal_box(samples),
    "box": UncertaintySet.box,
    "principal_box": UncertaintySet.principal_box,
}
# Samples written with few digits miss the balance and the generators' limits by up to this share of their size.
ROUNDING = 1e-3


@dataclass(frozen=True)
class Uncertainty:
    polytope: UncertaintySet  # cut to what can occur
    samples: pd.DataFrame | None
    study: dict[str, str]


def read_uncertainty(data: xr.Dataset, samples: Any, uncertainty: Any) -> Uncertainty:
    names = set_points.names(data)
    shape = uncertainty if isinstance(uncertainty, str) and uncertainty in SHAPES else "given"
    study = {"uncertainty": shape} | ({} if samples is None else {"samples": "given"})
    if samples is not None:
        samples = _rounded_off(data, _table(samples, "samples", names))
    elif shape != "given":
        samples = set_points.merit_order_samples(data)
    enclosing = SHAPES[shape](samples) if shape != "given" else _given_set(uncertainty, names)
    try:
        return Uncertainty(enclosing & _possible(data), samples, study)
    except InputError:
        raise InputError(
            "No point of the uncertainty set balances generation and load within the generators' limits. "
            "Give loads as positive numbers, and widen the set."
        ) from None


def _table(source: Any, key: str, names: pd.Index) -> pd.DataFrame:
    """A DataFrame, or a CSV file, which may have a column of labels and remarks."""
    if not isinstance(source, str | os.PathLike):
        return as_table(source, key, names)
    table, faults = read_table(as_path(source)), Faults()
    if not (headers := table.cells.columns).is_unique:
        raise InputError(f"{table.source} has the column {listing(headers[headers.duplicated()])} twice. Remove one.")
    labels = [header for header in headers if header not in names and header.lower() in LABEL_HEADERS]
    table = table.without_remarks([*names, *labels])
    columns = {header: table.numbers(header, 0.0, faults, needed=True) for header in table.cells.columns.drop(labels)}
    faults.raise_if_any()
    return as_table(pd.DataFrame(columns), table.source, names)


def _given_set(source: Any, names: pd.Index) -> UncertaintySet:
    if isinstance(source, UncertaintySet):
        return known_set(as_table(source.matrix, "uncertainty", names), source.limit)
    if not isinstance(source, str | os.PathLike) or not os.fspath(source).lower().endswith(".csv"):
        hint = did_you_mean(str(source), SHAPES, f"Give {listing(SHAPES)}, an UncertaintySet or a CSV file.")
        raise InputError(f"uncertainty is {source!r}, which is no set.{hint}")
    table = _table(source, "uncertainty", names.append(pd.Index(["limit"])))
    return UncertaintySet(table[names], table["limit"])


def _rounded_off(data: xr.Dataset, samples: pd.DataFrame) -> pd.DataFrame:
    """The samples within the generators' limits, with loads scaled to balance them; if rounding explains it."""
    values, ranges, units = samples.to_numpy(copy=True), set_points.Ranges.of(data), data.sizes["generator"]
    output, loads = values[:, :units], values[:, units:]
    beyond = np.abs(output - output.clip(ranges.lower, ranges.upper))
    for row, unit in np.argwhere(beyond > ROUNDING * np.nan_to_num(data.generator_p_nom.values, posinf=1).clip(min=1))[
        :1
    ]:
        raise InputError(
            f'samples, row {row + 1}: generator "{samples.columns[unit]}" gives {output[row, unit]:g} MW, outside its '
            f"range of {ranges.lower[unit]:g} to {ranges.upper[unit]:g} MW. Correct the sample or the generator."
        )
    output[:] = output.clip(ranges.lower, ranges.upper)
    for members, shunts in zip(*set_points.island_balance(data), strict=True):
        surplus, sizes = values @ members - shunts, np.abs(loads * members[units:])
        for row in np.flatnonzero(np.abs(surplus) > ROUNDING * sizes.sum(axis=1) + MEMBERSHIP_TOLERANCE)[:1]:
            raise InputError(
                f"samples, row {row + 1}: generation less load is {surplus[row]:,.3f} MW. The grid has no losses, so "
                "make them equal. Loads count as positive."
            )
        loads += sizes * (surplus / np.maximum(sizes.sum(axis=1), 1e-12))[:, None]
    if (moved := np.abs(values - samples.to_numpy()).max()) > MEMBERSHIP_TOLERANCE:
        logger.warning("The samples were moved by up to %.2g MW, to balance them within the generators' limits.", moved)
    return pd.DataFrame(values, pd.RangeIndex(1, len(values) + 1, name="sample"), samples.columns)


def _possible(data: xr.Dataset) -> UncertaintySet:
    """Each island balances, and each generator is within its limits. Loads are not bounded here."""
    (balance, shunts), ranges = set_points.island_balance(data), set_points.Ranges.of(data)
    output = np.eye(data.sizes["generator"], balance.shape[1])
    matrix = pd.DataFrame(np.vstack([balance, -balance, output, -output]) + 0.0, columns=set_points.names(data))
    limit = np.concatenate([shunts, -shunts, ranges.upper, -ranges.lower])
    return known_set(matrix[np.isfinite(limit)], limit[np.isfinite(limit)])
