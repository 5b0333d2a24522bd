"""How fast output may change, with PyPSA's meanings."""

from dataclasses import dataclass

import linopy
import numpy as np
import xarray as xr

from gridopt.model.algebra import Term, earlier
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_rows
from gridopt.network import quantities


def position_in_time(data: xr.Dataset) -> xr.DataArray:
    return xr.DataArray(np.arange(data.sizes["time"]), coords={"time": data.time})


@dataclass(frozen=True)
class RampLimits:
    """In MW over (scenario, time, generator). A missing limit counts as `p_nom` where its partner is given."""

    rise: xr.DataArray  # RU
    fall: xr.DataArray  # RD
    start: xr.DataArray  # SU
    stop: xr.DataArray  # SD
    rise_is_limited: xr.DataArray
    fall_is_limited: xr.DataArray
    p_before: xr.DataArray  # in the first snapshot, the output before it; 0 after

    @staticmethod
    def of(data: xr.Dataset) -> "RampLimits":
        def spread(values: xr.DataArray) -> xr.DataArray:
            return quantities.over_snapshots(data, values, "generator")

        rise, fall, start, stop = (
            data[f"generator_ramp_limit_{name}"] for name in ("up", "down", "start_up", "shut_down")
        )
        p_before = data.generator_p_init.where(quantities.starts_on(data), 0).where(position_in_time(data) == 0, 0)
        shares = {"rise": rise, "fall": fall, "start": start, "stop": stop}
        return RampLimits(
            **{name: spread(share.fillna(1) * data.generator_p_nom) for name, share in shares.items()},
            rise_is_limited=spread((rise.notnull() | start.notnull()) & p_before.notnull()),
            fall_is_limited=spread((fall.notnull() | stop.notnull()) & p_before.notnull()),
            p_before=spread(p_before.fillna(0)),
        )

    def change(self, p: linopy.Variable) -> linopy.LinearExpression:
        return p - earlier(p, 1) - self.p_before


def add_ramps(model: GridModel) -> None:
    """p − p₋₁ ≤ RU·on₋₁ + SU·(on − on₋₁), and the like downwards, tightened by the least output around a switch."""
    if not quantities.has_ramps(model.data):
        return
    limits = RampLimits.of(model.data if "committed" in model else quantities.always_on(model.data))
    if not (limits.rise_is_limited.any() or limits.fall_is_limited.any()):
        return
    change: list[Term] = [(1, model["p"]), (-1, earlier(model["p"], 1))]
    rise: list[Term] = [(-limits.rise, model["unity"])]
    fall: list[Term] = [(limits.fall, model["unity"])]
    if "committed" in model:
        on, start, stop = model["committed"], model["start_up"], model["shut_down"]
        p_min = quantities.p_min(model.data)
        # PyPSA's rows also make a unit run at SU − RU or more before a stop, and at SD − RD or more after a start.
        before_stop = (limits.start - limits.rise).clip(min=p_min.shift(time=1, fill_value=-np.inf))
        after_start = (limits.stop - limits.fall).clip(min=p_min)
        rise = [(-limits.rise, on), (limits.rise - limits.start, start), (before_stop, stop)]
        fall = [(limits.fall, on), (limits.stop, stop), (-limits.fall - after_start, start)]
    add_rows("ramp_up", change + rise, "<=", limits.p_before, limits.rise_is_limited)
    add_rows("ramp_down", change + fall, ">=", limits.p_before, limits.fall_is_limited)
