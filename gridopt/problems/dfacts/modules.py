"""D-FACTS modules: `n` of them on each phase let a line's reactance change by ±min(share·n, most_change)."""

from dataclasses import dataclass

import linopy
import pandas as pd
import xarray as xr

from gridopt.model.algebra import Term, coords_of, summed, weighted_sum
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_rows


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


class Modules:
    """flow = ahead − back, insertion = raising − lowering. Each use adds its own limit on `effort` over `size`."""

    def __init__(self, model: GridModel, flows: FlowRange) -> None:
        self._model, self._flows, add = model, flows, model.linopy.add_variables
        self.ahead = add(flows.least.clip(min=0), flows.most.clip(min=0), name="ahead")
        self.back = add((-flows.most).clip(min=0), (-flows.least).clip(min=0), name="back")
        self.raising, self.lowering = (add(0, coords=flows.most.coords, name=name) for name in ("raising", "lowering"))
        coords = coords_of(self.ahead)
        model.insert(weighted_sum(coords, (1, self.raising), (-1, self.lowering)))
        add_rows("flow_split", [(1, model.flow(flows.most.line)), (-1, self.ahead), (1, self.back)], "=")
        self.size = weighted_sum(coords, (1, self.ahead), (1, self.back))
        self.effort = weighted_sum(coords, (1, self.raising), (1, self.lowering))

    def add_directions(self, exempt: linopy.Variable | None = None) -> None:
        """Only one of ahead and back is above 0, so that `size` is |flow|; except on `exempt` lines."""
        flows = self._flows
        surely, possibly = 1.0 * (flows.least > 0), 1.0 * (flows.most >= 0)
        direction = self._model.linopy.add_variables(surely, possibly, name="direction", integer=True)
        most_ahead, most_back = flows.most.clip(min=0), -flows.least.clip(max=0)
        allowed = [(-most_ahead, each) for each in (direction, exempt) if each is not None]
        add_rows("only_ahead", [(1, self.ahead), *allowed], "<=")
        add_rows("only_back", [(1, self.back), (most_back, direction)], "<=", most_back)

    def add_counts(self, limits: ModuleLimits, per_snapshot: bool = False) -> linopy.Variable:
        """`modules` within the limits, and McCormick's envelope of effort ≤ share·modules·size."""
        model, flows = self._model, self._flows
        most = model.series(limits.most, "line") if per_snapshot else limits.most
        count = model.linopy.add_variables(0, most, name="modules", integer=True)
        add_rows("budget", [(1, summed(count, "line"))], "<=", limits.total)
        if not per_snapshot:
            used = model.linopy.add_variables(0, 1, coords=most.coords, name="has_modules", integer=True)
            add_rows("has_modules", [(1, count), (-most, used)], "<=")
            add_rows("max_lines", [(1, summed(used, "line"))], "<=", limits.lines)
        change, smallest = limits.change(limits.most), flows.smallest_size
        spare: list[Term] = [(change, self.size), (-1, self.effort)]
        add_rows("most_change", spare, ">=")
        add_rows("envelope_of_size", [*spare, (limits.share * smallest, count)], ">=", change * smallest)
        add_rows("envelope_of_count", [(1, self.effort), (-limits.share * flows.greatest_size, count)], "<=")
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
