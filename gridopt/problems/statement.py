"""The model of dispatch and unit commitment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gridopt.model import GridModel, add_devices, add_flows, add_generation, add_reserves
from gridopt.model.devices.device import Device
from gridopt.model.direct_milp import add_printed_devices, add_printed_flows, add_printed_generation
from gridopt.network import Network

ExtraConstraints = Callable[[GridModel], object]


@dataclass(frozen=True)
class Statement:
    """What is to be solved, apart from how."""

    network: Network  # with loads and ratings scaled
    commitment: bool
    devices: Sequence[Device] = ()
    reserve_up: float = 0.0
    reserve_down: float = 0.0
    extra_constraints: ExtraConstraints | None = None


def build_without_flows(statement: Statement) -> GridModel:
    model = GridModel(statement.network)
    add_generation(model, commitment=statement.commitment)
    add_reserves(model, up=statement.reserve_up, down=statement.reserve_down)
    add_devices(model, statement.devices)
    if statement.extra_constraints:
        statement.extra_constraints(model)
    return model


def build(statement: Statement) -> GridModel:
    model = build_without_flows(statement)
    add_flows(model)
    return model


def build_as_printed(statement: Statement) -> GridModel:
    model = GridModel(statement.network)
    add_printed_generation(model, commitment=statement.commitment)
    add_reserves(model, up=statement.reserve_up, down=statement.reserve_down)
    add_printed_devices(model, statement.devices)
    if statement.extra_constraints:
        statement.extra_constraints(model)
    add_printed_flows(model)
    return model
