"""A higher rating on a line: a fixed uprating, or a dynamic rating that follows the weather."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from gridopt.assets.investment import Grid, Investment, Names, ShadowPrices, built_on_lines, checked_lines
from gridopt.errors import InputError, listing
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.planned import Candidate, rating_increase
from gridopt.validated import Number


class Rating(Investment):
    """|flow| ≤ rating + increase·built. The reactance stays."""

    lines: Names | None = Field(default=None, description="list of lines that may get it")

    def savings(self, prices: ShadowPrices, candidates: Sequence[Candidate]) -> np.ndarray:
        network = prices.grid.network
        lines = network.indexes["line"].get_indexer([candidate.site for candidate in candidates])
        return prices.rating[:, lines] * rating_increase(network, candidates).reshape(-1, lines.size)

    def may_cost_more(self, network: xr.Dataset, candidates: Sequence[Candidate]) -> np.ndarray | bool:
        return np.asarray((rating_increase(network, candidates) < 0).any(axis=-1))

    def add_to_lines(
        self, model: GridModel, grid: Grid, candidates: Sequence[Candidate], built: linopy.Variable
    ) -> None:
        lines = pd.Index([candidate.site for candidate in candidates], dtype=object)
        increase = xr.DataArray(rating_increase(grid.network, candidates), model.coords | {"line": lines})
        model.raise_rating(increase * built_on_lines(built, candidates), increase.clip(min=0))


class Uprating(Rating):
    kind: ClassVar[str] = "uprating"

    factor: Number = Field(ge=1, description="factor on the line's rating, such as 1.5")

    def sited(self, network: xr.Dataset) -> Self:
        checked_lines(network, self.lines or ())
        return self.model_copy(update={"lines": tuple(network.line.values) if self.lines is None else self.lines})


class DynamicRating(Rating):
    kind: ClassVar[str] = "dynamic_rating"

    # Once it is read, an array over (time, line) on the studied snapshots.
    ratings: Any = Field(exclude=True, description="MW over time and line, as a NetCDF or CSV file or a DataArray")

    def sited(self, network: xr.Dataset) -> Self:
        """Without `lines`, the candidates are the lines that have a rating and a column in `ratings`."""
        checked_lines(network, self.lines or ())
        offered = self.ratings.indexes["line"]
        is_rated = (quantities.rating(network) < np.inf).any(quantities.SNAPSHOT).to_series()
        if missing := [line for line in self.lines or () if line not in offered]:
            raise InputError(f"ratings has nothing for line {listing(missing)}. Add it there, or remove it from lines.")
        if unrated := [line for line in self.lines or () if not is_rated[line]]:
            raise InputError(f"Line {listing(unrated)} has no rating to replace. Give it one, or remove it from lines.")
        lines = self.lines if self.lines is not None else [line for line in offered if is_rated[line]]
        return self.model_copy(update={"lines": tuple(lines), "ratings": self.ratings.sel(line=list(lines))})

    def as_study_entry(self) -> dict[str, Any]:
        return super().as_study_entry() | {"ratings": "given"}
