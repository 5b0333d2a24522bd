"""How fast output may change, with PyPSA's meanings."""

from dataclasses import dataclass

import linopy
import numpy as np
import xarray as xr

from gridopt.model.algebra import earlier
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.network.chronology import position_in_run
from gridopt.network.units import RAMPS, Units, always_on


@dataclass(frozen=True)
class RampLimits:
    """In MW over (scenario, time, unit). A missing limit counts as `p_nom` where its partner is given."""

    rise: xr.DataArray  # RU
    fall: xr.DataArray  # RD
    start: xr.DataArray  # SU
    stop: xr.DataArray  # SD
    rise_is_limited: xr.DataArray
    fall_is_limited: xr.DataArray
    p_before: xr.DataArray  # in the first snapshot of a run, the output before it; 0 after

    @staticmethod
    def of(units: Units) -> "RampLimits":
        shares = [units[limit] for limit in RAMPS]
        rise, fall, start, stop = (quantities.share_of(share.fillna(1), units["p_nom"]) for share in shares)
        p_before = units["p_init"].where(units.starts_on, 0).where(position_in_run(units.data) == 0, 0)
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

    def change(self, data: xr.Dataset, p: linopy.Variable) -> linopy.LinearExpression:
        return p - earlier(data, p, 1) - self.p_before


def add_ramps(model: GridModel, units: Units) -> None:
    """p − p₋₁ ≤ RU·on₋₁ + SU·(on − on₋₁), and the like downwards, tightened by the minimum output around a switch."""
    if not units.has_ramps:
        return
    name, commits = units.name, units.name("committed") in model
    ramps = RampLimits.of(units if commits else Units(always_on(model.data), units.dim))
    if not (ramps.rise_is_limited.any() or ramps.fall_is_limited.any() or model.continues_output):
        return
    if commits:
        on, start, stop = model[name("committed")], model[name("start_up")], model[name("shut_down")]
        p_min = units.p_min if units.is_plain is True else units.p_min.where(units.is_plain, -np.inf)
        # PyPSA's rows also make a unit run at SU − RU or more before a stop, and at SD − RD or more after a start.
        p_min_before = p_min.shift(time=1).where(position_in_run(model.data) > 0, -np.inf)
        min_before_stop = (ramps.start - ramps.rise).clip(min=p_min_before)
        min_after_start = (ramps.stop - ramps.fall).clip(min=p_min)
        stays_on = on - start
        max_rise = ramps.rise * stays_on + ramps.start * start - min_before_stop * stop
        max_fall = ramps.fall * stays_on + ramps.stop * stop - min_after_start * start
    else:
        max_rise, max_fall = ramps.rise * model["unity"], ramps.fall * model["unity"]
    change = ramps.change(model.data, model[name("p")])
    if model.continues_output:
        members = [model.data.indexes[dim] for dim in ("scenario", units.dim)]
        p_before = model.linopy.add_variables(coords=members, name=name("p_before"))
        change = change + ramps.p_before - 1.0 * (position_in_run(model.data) == 0) * p_before
    if units.uses("sign"):
        change = units.direction * change
    model.add_constraints(change <= max_rise, name=name("ramp_up"), mask=ramps.rise_is_limited)
    model.add_constraints(change >= -max_fall, name=name("ramp_down"), mask=ramps.fall_is_limited)
