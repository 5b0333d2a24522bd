"""What every kind of investment has in common: its price, its sites, and what the duals say that it can save."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field

from gridopt.errors import Faults
from gridopt.model.algebra import pick
from gridopt.model.grid_model import GridModel
from gridopt.network.hints import require_lines
from gridopt.planned import Candidate
from gridopt.validated import Number, Validated, line_names

Names = Annotated[tuple[str, ...], BeforeValidator(line_names)]
MAX_UNITS = 100  # at one site; each is a binary variable


@dataclass(frozen=True)
class Grid:
    """Some snapshots of the network before any investment, and bounds that hold under every plan."""

    network: xr.Dataset
    max_flow: xr.DataArray  # MW over (scenario, time, line), before and after any outage
    max_bypass: pd.DataFrame  # MW by the name of a circuit, in the columns "intact" and "after_outage"


@dataclass(frozen=True)
class ShadowPrices:
    """What one MW would save in one solved LP, with the weights in it. Rows are snapshots, and columns lines or buses.

    The lines are those of `planned`, which has the circuits that are built after the network's own lines.
    """

    grid: Grid
    planned: xr.Dataset
    rating: np.ndarray  # of rating, before and after the outages
    insertion: np.ndarray  # of range of a series device, in the better direction
    insertion_in_each_state: np.ndarray  # the same for one whose insertion changes with every outage
    angle_limit: np.ndarray  # of room within the line's angle limit
    load: np.ndarray  # of less load, before and after the outages
    # The rows of the next arrays are states: each snapshot's intact grid, and then each outage that binds.
    snapshot_of_state: np.ndarray
    load_by_state: np.ndarray
    insertion_by_state: np.ndarray
    emergency_factor: np.ndarray
    # With the flows, a slope may be the one at this very operation. It is then an estimate, and bounds nothing.
    flows: np.ndarray | None


class Investment(Validated):
    """One table of `investments`: a kind at one size and price, with its candidate sites."""

    kind: ClassVar[str]

    overnight_cost: Number = Field(default=0.0, ge=0, description="purchase price of one unit")
    cost_per_km: Number = Field(default=0.0, ge=0, description="part of the purchase price for each km of line")
    lifetime: Number = Field(default=20.0, gt=0, description="life of a unit, in years")
    interest: Number = Field(default=0.0, ge=0, lt=1, description="yearly rate of interest, such as 0.06")

    @property
    def is_convex(self) -> bool:
        """Whether the operating cost is convex in the share that is built, so that its cuts are tight."""
        return True

    @abstractmethod
    def sited(self, network: xr.Dataset) -> Self:
        """The same, with its sites checked and written out."""

    @property
    def named_lines(self) -> Sequence[str] | None:
        """Its candidate lines; None if they are left to `sited`."""
        return getattr(self, "lines", None)

    def on_lines(self, lines: Sequence[str], network: xr.Dataset) -> Self:
        """The same, with only these of its lines."""
        return self.model_copy(update={"lines": tuple(lines)}).sited(network)

    def as_study_entry(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.model_dump(mode="json", exclude_none=True)}

    @abstractmethod
    def savings(self, prices: ShadowPrices, candidates: Sequence[Candidate]) -> np.ndarray:
        """Over (snapshot, unit): the slope of a Benders cut.

        Building a unit saves at most that much, and leaving out one that is built loses at least that much.
        """

    def may_cost_more(self, network: xr.Dataset, candidates: Sequence[Candidate]) -> np.ndarray | bool:
        """Over (scenario, time): whether operation can be dearer with these candidates than without."""
        return False

    def add_to_lines(
        self, model: GridModel, grid: Grid, candidates: Sequence[Candidate], built: linopy.Variable
    ) -> None:
        """Its block of a model that chooses the plan, if that must come before anything uses a flow."""

    def add_capacity(self, model: GridModel, candidates: Sequence[Candidate], built: linopy.Variable) -> None:
        """Its block of a model that chooses the plan, if that needs the model's units and devices."""


def checked_lines(network: xr.Dataset, lines: Sequence[str]) -> None:
    faults = Faults()
    require_lines(network, "lines", lines, faults)
    refuse_repeats("lines", lines, faults)
    faults.raise_if_any()


def refuse_repeats(key: str, names: Sequence[str], faults: Faults) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            faults.add(f'{key} names "{name}" {count} times. Name it once.')


def built_on_lines(built: linopy.Variable, candidates: Sequence[Candidate]) -> linopy.LinearExpression:
    """1 on the line of each of `candidates` that is built."""
    lines = pd.Index([candidate.site for candidate in candidates], dtype=object, name="line")
    return pick(built, xr.DataArray([candidate.label for candidate in candidates], coords=[lines]), "unit")


def times(price: np.ndarray, amount: np.ndarray) -> np.ndarray:
    """price·amount, where no price on an infinite amount is 0."""
    return np.multiply(
        price, amount, out=np.zeros(np.broadcast(price, amount).shape), where=(price != 0) & (amount != 0)
    )
