"""How fast output may change, with PyPSA's meanings."""

from dataclasses import dataclass

import linopy
import numpy as np
import xarray as xr

from gridopt.model.algebra import Term, earlier
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_rows
from gridopt.network import quantities
from gridopt.network.units import RAMPS, Units, always_on


def position_in_time(data: xr.Dataset) -> xr.DataArray:
    return xr.DataArray(np.arange(data.sizes["time"]), coords={"time": data.time})


@dataclass(frozen=True)
class RampLimits:
    """In MW over (scenario, time, unit). A missing limit counts as `p_nom` where its partner is given."""

    rise: xr.DataArray  # RU
    fall: xr.DataArray  # RD
    start: xr.DataArray  # SU
    stop: xr.DataArray  # SD
    rise_is_limited: xr.DataArray
    fall_is_limited: xr.DataArray
    p_before: xr.DataArray  # in the first snapshot, the output before it; 0 after

    @staticmethod
    def of(units: Units) -> "RampLimits":
        shares = [units[limit] for limit in RAMPS]
        rise, fall, start, stop = (quantities.share_of(share.fillna(1), units["p_nom"]) for share in shares)
        p_before = units["p_init"].where(units.starts_on, 0).where(position_in_time(units.data) == 0, 0)
        rise_is_limited = (shares[0].notnull() | shares[2].notnull()) & p_before.notnull()
        fall_is_limited = (shares[1].notnull() | shares[3].notnull()) & p_before.notnull()
        if not all(np.isfinite(limit.values).all() for limit in (rise, fall, start, stop)):
            # No output spans more than this, so it stands in for an infinite ramp of a unit with a finite capacity.
            span = abs(units.p_max).max("time") + abs(units.p_min).max("time") + abs(p_before.fillna(0))
            rise_is_limited = rise_is_limited & np.isfinite(rise.clip(max=span))
            fall_is_limited = fall_is_limited & np.isfinite(fall.clip(max=span))
            span = span.where(np.isfinite(span), 0)
            rise, fall, start, stop = (limit.where(np.isfinite(limit), span) for limit in (rise, fall, start, stop))
        values = (rise, fall, start, stop, rise_is_limited, fall_is_limited, p_before.fillna(0))
        return RampLimits(*map(units.series, values))

    def change(self, p: linopy.Variable) -> linopy.LinearExpression:
        return p - earlier(p, 1) - self.p_before


def add_ramps(model: GridModel, units: Units) -> None:
    """p − p₋₁ ≤ RU·on₋₁ + SU·(on − on₋₁), and the like downwards, tightened by the least output around a switch."""
    if not units.has_ramps:
        return
    name, commits = units.name, units.name("committed") in model
    limits = RampLimits.of(units if commits else Units(always_on(model.data), units.dim))
    if not (limits.rise_is_limited.any() or limits.fall_is_limited.any()):
        return
    p, direction = model[name("p")], units.direction
    change: list[Term] = [(direction, p), (-direction, earlier(p, 1))]
    rise: list[Term] = [(-limits.rise, model["unity"])]
    fall: list[Term] = [(limits.fall, model["unity"])]
    if commits:
        on, start, stop = (model[name(stem)] for stem in ("committed", "start_up", "shut_down"))
        p_min = units.p_min if units.is_plain is True else units.p_min.where(units.is_plain, -np.inf)
        # PyPSA's rows also make a unit run at SU − RU or more before a stop, and at SD − RD or more after a start.
        before_stop = (limits.start - limits.rise).clip(min=p_min.shift(time=1, fill_value=-np.inf))
        after_start = (limits.stop - limits.fall).clip(min=p_min)
        rise = [(-limits.rise, on), (limits.rise - limits.start, start), (before_stop, stop)]
        fall = [(limits.fall, on), (limits.stop, stop), (-limits.fall - after_start, start)]
    add_rows(name("ramp_up"), change + rise, "<=", direction * limits.p_before, limits.rise_is_limited)
    add_rows(name("ramp_down"), change + fall, ">=", direction * limits.p_before, limits.fall_is_limited)
