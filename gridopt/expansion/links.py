"""Which variables of a block stand for which of the decisions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.expansion.blocks import Block

# The linking variables that are no integers.
CONTINUOUS = ("capacity", "energy", "share")
# Those that say when units are in maintenance, where periods share the events.
MAINTENANCE = ("maintenance", "link_maintenance")


@dataclass(frozen=True)
class Links:
    """Pairs of variables that are equal: their labels in a block, and their labels among the decisions."""

    own: np.ndarray
    shared: np.ndarray


@dataclass(frozen=True)
class Linking:
    labels: dict[str, xr.DataArray]  # of the decisions, by their names
    predecessors: pd.DataFrame  # as in the layout
    is_continued: pd.DataFrame

    def of(self, block: Block) -> Links:
        pairs = [(np.zeros(0, int), np.zeros(0, int)), *self._pairs(block)]
        return Links(*(np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1)))

    def _pairs(self, block: Block) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        model, labels = block.model, self.labels
        if "capacity" in model:
            shared = labels["capacity"].isel(period=block.period).sel(asset=model["capacity"].indexes["asset"])
            yield model["capacity"].labels.values, shared.values
        if "built" in model:
            yield model["built"].labels.values, labels[f"built {block.period}"].values
        if "share" in model:
            shared = labels["share"].isel(scenario=block.scenarios, stretch=block.stretch)
            yield model["share"].labels.values, shared.sel(limit=model["share"].indexes["limit"]).values
        for name in (name for name in MAINTENANCE if name in labels and name in model):
            own = model[name].labels
            yield own.values, labels[name].sel({dim: own.indexes[dim] for dim in own.dims}).values
        if "energy" in labels and "state_of_charge" in model:
            storage = model.data.indexes["storage"]
            energy = labels["energy"].isel(scenario=block.scenarios).sel(storage=storage).values
            predecessors, is_continued = self.predecessors[storage].to_numpy(), self.is_continued[storage].to_numpy()
            hands_on = ((predecessors == block.stretch) & is_continued).any(axis=0)
            yield model["state_of_charge"].labels.values[:, -1, hands_on], energy[:, block.stretch, hands_on]
            if (members := np.flatnonzero(is_continued[block.stretch])).size:
                yield (
                    model["energy_before"].labels.values[:, members],
                    energy[:, predecessors[block.stretch, members], members],
                )
