"""The policy of a robust result, ready to be applied."""

import logging

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted
from gridopt.network import quantities, set_points
from gridopt.network.coupling import for_an_instant
from gridopt.powerflow.shift_factors import shift_factors
from gridopt.uncertainty import Points, as_table, known_set
from gridopt.variables import describe

logger = logging.getLogger(__name__)


class Policy:
    """Shifts and redispatch as affine functions of the set points. They are safe on the set `uncertainty`."""

    def __init__(self, data: xr.Dataset, network: xr.Dataset) -> None:
        self._data, self._network = data.transpose(..., "set_point"), for_an_instant(network)
        self._names = pd.Index(data.set_point.values, dtype=object)
        matrix = pd.DataFrame(self._data.polytope_matrix.values, columns=self._names)
        self.uncertainty = known_set(matrix, data.polytope_limit.values)

    def apply(self, points: Points) -> xr.Dataset:
        """Apply the policy. A point outside the set gets a warning, since the limits may not hold there.

        Parameters
        ----------
        points : mapping, pandas.Series or pandas.DataFrame
            MW for every set point. A DataFrame has a row for each point.

        Returns
        -------
        xarray.Dataset
            `phase_shift` in degrees, `redispatch` and `flow` in MW, `redispatch_cost` per hour, and `inside`.
        """
        table = as_table(points, "The set points", self._names)
        inside, data = self.uncertainty.contains(table).to_numpy(), self._data
        if not inside.all():
            logger.warning(
                "%s outside the uncertainty set, where the policy is not proven.",
                counted(int((~inside).sum()), "point lies", "points lie"),
            )
        redispatch, shift, flow = actions(data, self._network, table.to_numpy())
        variables = {
            "phase_shift": (("sample", "line"), shift),
            "redispatch": (("sample", "generator"), redispatch),
            "flow": (("sample", "line"), flow),
            "redispatch_cost": ("sample", redispatch @ set_points.prices(self._network)),
            "inside": ("sample", inside),
        }
        applied = describe(
            xr.Dataset(variables, {"sample": table.index.to_numpy(), "line": data.line, "generator": data.generator})
        )
        return applied if isinstance(points, pd.DataFrame) else applied.isel(sample=0, drop=True)


def actions(data: xr.Dataset, network: xr.Dataset, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The redispatch, the shifts and the flows at each point, under the policy in `data`."""
    redispatch, shift = (
        points @ data[f"{name}_gain"].transpose("set_point", ...).values + data[f"{name}_offset"].values
        for name in ("redispatch", "phase_shift")
    )
    return redispatch, shift, flows(network, points + np.pad(redispatch, ((0, 0), (0, network.sizes["load"]))), shift)


def flows(network: xr.Dataset, points: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
    """(point, line). The first bus of an island takes up whatever a point leaves unbalanced."""
    own = quantities.over_snapshots(network, network.line_phase_shift, "line").values[0, 0]
    insertion = -np.deg2rad(np.zeros((len(points), 1)) + own + shift) * quantities.susceptance(network).values
    return shift_factors(network).flows(
        points @ set_points.injection(network).T - network.bus_shunt_g.values, insertion
    )
