"""Which lines take modules, how many, and what each module inserts."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.economics import COUNT_ROUND_OFF
from gridopt.errors import Faults, listing
from gridopt.network import quantities, topology
from gridopt.network.attributes import KM_PER_MILE, PHASES
from gridopt.network.hints import require_lines
from gridopt.problems.loadability.options import LoadabilityOptions

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sites:
    """The allowed lines with a rating. Counts are per phase."""

    voltage: xr.DataArray  # per unit, for one module on each phase
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    group: np.ndarray  # lines in series whose modules are alike share a number

    @property
    def lines(self) -> pd.Index:
        return self.voltage.indexes["line"]

    def totals(self, counts: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, counts)

    def spread(self, totals: np.ndarray) -> np.ndarray:
        """Each group's modules on its lines: the least on each, and the rest on the earliest that have room."""
        spare = self.upper - self.lower
        before = pd.Series(spare).groupby(self.group).cumsum().to_numpy() - spare
        return self.lower + ((totals - self.totals(self.lower))[self.group] - before).clip(0, spare)


def sites_of(data: xr.Dataset, options: LoadabilityOptions) -> Sites:
    faults, lines = Faults(), data.indexes["line"]
    for key in ("candidates", "min_modules_per_phase", "max_modules_per_phase", "module_weight"):
        require_lines(data, key, getattr(options, key) or (), faults)
    faults.raise_if_any()

    def given(table: dict, default: np.ndarray | float) -> np.ndarray:
        return np.where(lines.isin(table), lines.map(lambda line: table.get(line, 0)), default)

    rating, miles = quantities.rating(data).max(quantities.SNAPSHOT).values, data.line_length.values / KM_PER_MILE
    wanted = ~data.line_is_transformer.values if options.candidates is None else lines.isin(options.candidates)
    wanted &= ~quantities.on_dc_grid(data)
    rated = wanted & (rating > 0) & np.isfinite(rating)
    usable = rated & (miles > 0) & ~data.line_is_transformer.values
    upper = given(options.max_modules_per_phase, np.floor(options.modules_per_mile * miles + COUNT_ROUND_OFF)) * usable
    lower = given(options.min_modules_per_phase, 0)
    if not usable.any():
        faults.add('No allowed line has both a length and a rating. Give the lines a "length" in km and an "s_nom".')
    elif (left_out := wanted & ~usable).any():
        logger.warning("Line %s has no length or no rating, and takes no modules.", listing(lines[left_out]))
    for position in np.flatnonzero(lower > upper):
        faults.add(
            f'min_modules_per_phase: line "{lines[position]}" takes at most {upper[position]:.0f} modules per phase. '
            "Lower its "
            "min_modules_per_phase; or make it a candidate, with a length, a rating and a higher max_modules_per_phase."
        )
    if options.max_modules is not None and PHASES * lower.sum() > options.max_modules:
        faults.add(
            f"min_modules_per_phase needs {PHASES * lower.sum():.0f} modules over three phases. Raise max_modules."
        )
    if not (quantities.over_snapshots(data, data.load_p_set, "load") != 0).any():
        faults.add("There is no load to scale. Give the loads a p_set.")
    faults.raise_if_any()
    voltage = xr.DataArray(PHASES * options.module_kva / (1000 * rating[rated]), coords={"line": lines[rated]})
    cost = 1.0 * given(options.module_weight, 1.0)[rated]
    return Sites(
        voltage, 1.0 * lower[rated], 1.0 * upper[rated], cost, _groups(data, rated, voltage.values, upper[rated], cost)
    )


def _groups(
    data: xr.Dataset, rated: np.ndarray, voltage: np.ndarray, upper: np.ndarray, cost: np.ndarray
) -> np.ndarray:
    """Only the sum of the voltages round a cycle counts, unless a line can reach its own angle limit."""
    low, high = (end.values[..., rated] for end in quantities.angle_window(data))
    max_driven = (
        quantities.rating(data).values[..., rated]
        + np.abs(quantities.susceptance(data).values[rated]) * voltage * upper
    )
    max_driven = max_driven + np.abs(
        quantities.flow_of_angle(data, data.line_phase_shift_max - data.line_phase_shift_min).values[rated]
    )
    apart = np.where((np.minimum(-low, high) < max_driven).any(axis=(0, 1)), np.arange(upper.size), -1)
    return np.unique([topology.series_groups(data)[rated], voltage, cost, apart], axis=1, return_inverse=True)[1]
