"""D-FACTS modules: `n` of them on each phase let a line's reactance change by ±min(share·n, max_change)."""

from dataclasses import dataclass

import linopy
import pandas as pd
import xarray as xr

from gridopt.assets.flow_split import FlowRange, FlowSplit
from gridopt.model.algebra import Expression
from gridopt.model.grid_model import GridModel


@dataclass(frozen=True)
class ModuleLimits:
    """Counts are per phase. The arrays cover the lines that can take modules."""

    share: xr.DataArray  # change of reactance that one module buys
    max_count: xr.DataArray  # beyond which more are of no use, or over the budget
    max_change: float
    total: int
    lines: int

    def change(self, count: xr.DataArray) -> xr.DataArray:
        return (self.share * count).clip(max=self.max_change)


class Modules:
    """A variable reactance whose range is to be chosen: |insertion| ≤ change·|flow|.

    The insertion is raising − lowering. Each use adds its own limit on `abs_insertion` over `abs_flow`.
    """

    def __init__(self, model: GridModel, flows: FlowRange) -> None:
        self._model, self._flows = model, flows
        self._split = FlowSplit(model, flows)
        self.forward, self.reverse = self._split.forward, self._split.reverse
        self.raising = model.linopy.add_variables(0, coords=flows.upper.coords, name="raising")
        self.lowering = model.linopy.add_variables(0, coords=flows.upper.coords, name="lowering")
        model.insert(self.raising - self.lowering)
        self.abs_flow = self.forward + self.reverse
        self.abs_insertion = self.raising + self.lowering

    def add_directions(self, exempt: Expression | float = 0.0) -> None:
        """A binary for each flow, which makes `abs_flow` exact; except on `exempt` lines."""
        surely_forward, possibly_forward = 1.0 * (self._flows.lower > 0), 1.0 * (self._flows.upper >= 0)
        direction = self._model.linopy.add_variables(surely_forward, possibly_forward, name="direction", integer=True)
        self._split.add_directions(direction, exempt)

    def add_counts(self, limits: ModuleLimits, per_snapshot: bool = False) -> linopy.Variable:
        """`modules` within the limits, and McCormick's envelope of |insertion| ≤ share·modules·|flow|."""
        model, add = self._model, self._model.add_constraints
        max_count = model.series(limits.max_count, "line") if per_snapshot else limits.max_count
        count = model.linopy.add_variables(0, max_count, name="modules", integer=True)
        add(count.sum("line") <= limits.total, name="budget")
        if not per_snapshot:
            equipped = model.linopy.add_variables(0, 1, coords=max_count.coords, name="has_modules", integer=True)
            add(count <= max_count * equipped, name="has_modules")
            add(equipped.sum("line") <= limits.lines, name="max_lines")

        max_change = limits.change(limits.max_count)
        unused_change = max_change - limits.share * count
        add(max_change * self.abs_flow >= self.abs_insertion, name="max_change")
        add(
            max_change * self.abs_flow - self._flows.min_abs * unused_change >= self.abs_insertion, name="envelope_flow"
        )
        add(self.abs_insertion <= limits.share * self._flows.max_abs * count, name="envelope_count")
        return count

    def add_exact_product(self, limits: ModuleLimits) -> None:
        """|insertion| ≤ share·Σ 2ᵏ·wₖ, where the count is written in bits and wₖ ≤ bitₖ·|flow|."""
        model, flows, add = self._model, self._flows, self._model.add_constraints
        places = pd.RangeIndex(int(limits.max_count.max()).bit_length(), name="bit")
        worth = xr.DataArray(2.0**places, coords=[places])
        in_use = limits.max_count >= worth
        bits = model.linopy.add_variables(0, 1.0 * in_use, name="module_bits", integer=True)
        products = model.linopy.add_variables(0, flows.max_abs * in_use, name="bit_times_flow")
        add((worth * bits).sum("bit") == model["modules"], name="module_bits")
        add(products <= flows.max_abs * bits, name="product_if_set", mask=in_use)
        add(products <= self.abs_flow - flows.min_abs * (1 - bits), name="product_within_flow", mask=in_use)
        add(self.abs_insertion <= (limits.share * worth * products).sum("bit"), name="product")
