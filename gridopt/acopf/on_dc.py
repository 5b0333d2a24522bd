"""The DC counterpart of an AC study: the same things are held, and each snapshot stands alone in the intact grid."""

from collections.abc import Sequence

import xarray as xr

from gridopt.acopf.study import AcStudy
from gridopt.assets.device import Device
from gridopt.engine import Engine
from gridopt.network import quantities, schedules
from gridopt.network.network import derived
from gridopt.network.units import Units, without_ramps
from gridopt.operations.decomposition import operated
from gridopt.operations.spec import OperationSpec
from gridopt.options.operation import DEFAULT_GAP, OperationOptions
from gridopt.solver.settings import Clock


def dispatched_on_dc(study: AcStudy, devices: Sequence[Sequence[Device]], clock: Clock, engine: Engine) -> xr.Dataset:
    """The cheapest `p`, and `load_shed` if there is a price for it. `devices` are those of each snapshot in time."""
    network = _with_held_injections(study)
    options = OperationOptions.model_validate({"gap": DEFAULT_GAP["dispatch"]})
    dims = {"p": "generator"} | ({} if study.shedding_price is None else {"load_shed": "load"})
    found = xr.Dataset({name: quantities.over_snapshots(network, 0.0, dim).copy() for name, dim in dims.items()})
    is_open = study.control("switched_off").reshape(*quantities.weight(network).shape, -1) != 0
    for scenario, open_lines in enumerate(is_open):
        alike: dict[tuple[bytes, int], list[int]] = {}  # the snapshots with the same lines and the same devices
        for time, (opened, own) in enumerate(zip(open_lines, devices, strict=True)):
            alike.setdefault((opened.tobytes(), id(own)), []).append(time)
        for times in alike.values():
            part = network.isel(scenario=[scenario], time=times, line=~open_lines[times[0]])
            closed = part.indexes["line"]
            there = [device.on(line for line in device.lines if line in closed) for device in devices[times[0]]]
            spec = OperationSpec(derived(part), False, there, shedding_price=study.shedding_price, compares=False)
            operation = operated(spec, options, clock, engine)
            for name in dims:
                found[name].values[scenario, times] = operation[name].values[0]
    return found


def _with_held_injections(study: AcStudy) -> xr.Dataset:
    """Storage and links become fixed demand at their buses. A unit's range is that of its modules that are on."""
    network, generators = study.network, Units(study.network)
    running = generators.series(study.controls.committed / generators.modules)
    equipment = schedules.fixed_injections(network.isel(load=[])).real
    changes = {
        "bus_shunt_g": quantities.over_snapshots(network, network.bus_shunt_g, "bus") - equipment,
        "generator_p_min_pu": quantities.share_of(running, network.generator_p_min_pu),
        "generator_p_max_pu": quantities.share_of(running, network.generator_p_max_pu),
        "generator_committable": xr.zeros_like(network.generator_committable),
        "time_weight": xr.ones_like(network.time_weight),
        "scenario_probability": xr.ones_like(network.scenario_probability),
    }
    network = without_ramps(network).assign(changes).isel(storage=[], link=[])
    return network.drop_vars("generator_maintainable", errors="ignore").drop_dims("curve", errors="ignore")
