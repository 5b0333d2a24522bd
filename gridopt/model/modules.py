"""D-FACTS modules: `n` of them on each phase let a line's reactance change by ±min(share·n, most_change)."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import InputError, listing
from gridopt.model.devices.flow_bounds import acyclic_reach
from gridopt.model.grid_model import GridModel
from gridopt.model.sources import Sources, flat
from gridopt.network import quantities

# Lengths in km and annuities are not exact, so a count this near a whole number is that number.
COUNT_ROUND_OFF = 1e-6


@dataclass(frozen=True)
class ModuleLimits:
    """Counts are per phase. The arrays cover the lines that can take modules."""

    share: xr.DataArray  # change of reactance that one module buys
    most: xr.DataArray  # count beyond which more are of no use, or of no budget
    most_change: float
    total: int
    lines: int

    def change(self, count: xr.DataArray) -> xr.DataArray:
        return (self.share * count).clip(max=self.most_change)


@dataclass(frozen=True)
class FlowRange:
    """Valid bounds on flows, over (scenario, time, line)."""

    least: xr.DataArray
    most: xr.DataArray

    @property
    def greatest_size(self) -> xr.DataArray:
        return self.most.clip(min=-self.least)

    @property
    def smallest_size(self) -> xr.DataArray:
        return self.least.clip(min=-self.most).clip(min=0)


def flow_reach(model: GridModel, most_change: float) -> xr.DataArray:
    """A bound on every |flow| that holds whatever lines are open. The generators must be in `model`."""
    rating = quantities.rating(model.data)
    if np.isfinite(rating).all():
        return rating
    reach = np.minimum(flat(rating), acyclic_reach(model, Sources(model), most_change))
    if np.isinf(reach).any():
        raise InputError(
            f"Line {listing(rating.line.values[np.isinf(reach).any(axis=0)])} has no rating, and negative reactances "
            "in the grid leave its flow without a bound. Give it a rating."
        )
    return rating.copy(data=reach.reshape(rating.shape))


class Modules:
    """flow = ahead − back, insertion = raising − lowering. Each use adds its own limit on `effort` over `size`."""

    def __init__(self, model: GridModel, flows: FlowRange) -> None:
        self._model, self._flows, add = model, flows, model.linopy.add_variables
        self.ahead = add(flows.least.clip(min=0), flows.most.clip(min=0), name="ahead")
        self.back = add((-flows.most).clip(min=0), (-flows.least).clip(min=0), name="back")
        self.raising, self.lowering = (add(0, coords=flows.most.coords, name=name) for name in ("raising", "lowering"))
        model.insert(self.raising - self.lowering)
        model.linopy.add_constraints(model.flow(flows.most.line) - self.ahead + self.back == 0, name="flow_split")
        self.size, self.effort = self.ahead + self.back, self.raising + self.lowering

    def add_directions(self, exempt: linopy.Variable | int = 0) -> None:
        """Only one of ahead and back is above 0, so that `size` is |flow|; except on `exempt` lines."""
        flows, add = self._flows, self._model.linopy.add_constraints
        surely, possibly = 1.0 * (flows.least > 0), 1.0 * (flows.most >= 0)
        direction = self._model.linopy.add_variables(surely, possibly, name="direction", integer=True)
        add(self.ahead - (direction + exempt) * flows.most.clip(min=0) <= 0, name="only_ahead")
        add(self.back - (direction - 1) * flows.least.clip(max=0) <= 0, name="only_back")

    def add_counts(self, limits: ModuleLimits, per_snapshot: bool = False) -> linopy.Variable:
        """`modules` within the limits, and McCormick's envelope of effort ≤ share·modules·size."""
        model, flows, add = self._model, self._flows, self._model.linopy.add_constraints
        most = model.series(limits.most, "line") if per_snapshot else limits.most
        count = model.linopy.add_variables(0, most, name="modules", integer=True)
        add(count.sum("line") <= limits.total, name="budget")
        if not per_snapshot:
            used = model.linopy.add_variables(0, 1, coords=most.coords, name="has_modules", integer=True)
            add(count - used * most <= 0, name="has_modules")
            add(used.sum() <= limits.lines, name="max_lines")
        change, smallest = limits.change(limits.most), flows.smallest_size
        spare = self.size * change - self.effort
        add(spare >= 0, name="most_change")
        add(spare + count * (limits.share * smallest) >= change * smallest, name="envelope_of_size")
        add(self.effort - count * (limits.share * flows.greatest_size) <= 0, name="envelope_of_count")
        return count

    def add_exact_product(self, limits: ModuleLimits) -> None:
        """effort ≤ share·Σ 2ᵏ·wₖ, where the count is written in bits and wₖ ≤ bitₖ·size."""
        model, flows, add = self._model, self._flows, self._model.linopy.add_constraints
        places = pd.RangeIndex(int(limits.most.max()).bit_length(), name="bit")
        worth = xr.DataArray(2.0**places, coords=[places])
        in_use = 1.0 * (limits.most >= worth)
        bits = model.linopy.add_variables(0, in_use, name="module_bits", integer=True)
        parts = model.linopy.add_variables(0, flows.greatest_size * in_use, name="size_of_bit")
        add((bits * worth).sum("bit") - model["modules"] == 0, name="module_bits")
        add(parts - bits * flows.greatest_size <= 0, name="size_if_set", mask=in_use > 0)
        add(parts - self.size - (bits - 1) * flows.smallest_size <= 0, name="size_of_bit", mask=in_use > 0)
        add(self.effort - (parts * (worth * limits.share)).sum("bit") <= 0, name="product")
