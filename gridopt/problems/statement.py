"""The model of dispatch and unit commitment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from gridopt.model import GridModel, add_devices, add_flows, add_generation, add_reserves
from gridopt.model.devices.device import Device
from gridopt.model.direct_milp import add_printed_devices, add_printed_flows, add_printed_generation
from gridopt.model.grid_model import ANY_NUMBER
from gridopt.model.security import Security
from gridopt.model.shedding import add_shedding
from gridopt.network import Network
from gridopt.network.outages import Contingencies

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
    shares_commitment: bool = True
    shedding_price: float | None = None
    security: Contingencies | None = None
    held: dict[str, np.ndarray] = field(default_factory=dict)  # the commitment, by the variable's name
    explains: bool = True  # whether it is worth finding out why, if it is infeasible
    most_open: int = ANY_NUMBER  # of the line switches, where something else limits that


def commitment_of(operation: xr.Dataset) -> dict[str, np.ndarray]:
    """That of the generators and of the links, to be held in another solve."""
    return {name: operation[name].values for name in ("committed", "link_committed") if name in operation}


def add_outages(model: GridModel, statement: Statement) -> None:
    if statement.security and statement.security.lines:
        Security(model, statement.security)


def build_without_flows(statement: Statement, as_printed: bool = False) -> GridModel:
    model = GridModel(statement.network)
    model.wiring.shares_commitment, model.wiring.held_commitment = statement.shares_commitment, statement.held
    model.wiring.most_open = statement.most_open
    (add_printed_generation if as_printed else add_generation)(model, commitment=statement.commitment)
    add_reserves(model, up=statement.reserve_up, down=statement.reserve_down)
    if statement.shedding_price is not None:
        add_shedding(model, statement.shedding_price)
    (add_printed_devices if as_printed else add_devices)(model, list(statement.devices))
    if statement.extra_constraints:
        statement.extra_constraints(model)
    return model


def build(statement: Statement, add_laws: Callable[[GridModel], object] = add_flows) -> GridModel:
    """`add_laws` adds Kirchhoff's."""
    model = build_without_flows(statement)
    add_laws(model)
    add_outages(model, statement)
    return model


def build_as_printed(statement: Statement) -> GridModel:
    """The paper's direct MILP."""
    model = build_without_flows(statement, as_printed=True)
    add_printed_flows(model)
    add_outages(model, statement)
    return model
