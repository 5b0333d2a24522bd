"""The model of dispatch and unit commitment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from gridopt.assets import add_devices
from gridopt.assets.device import Device
from gridopt.model import GridModel, add_flows, add_generation, add_reserves
from gridopt.model.grid_model import ANY_NUMBER
from gridopt.model.security import Security
from gridopt.model.shedding import add_shedding
from gridopt.network import Network
from gridopt.network.outages import Contingencies
from gridopt.operations.direct_milp import add_printed_devices, add_printed_flows, add_printed_generation

ExtraConstraints = Callable[[GridModel], object]


@dataclass(frozen=True)
class OperationSpec:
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


def add_outages(model: GridModel, spec: OperationSpec) -> None:
    if spec.security and spec.security.lines:
        Security(model, spec.security)


def build_without_flows(spec: OperationSpec, as_printed: bool = False) -> GridModel:
    model = GridModel(spec.network)
    model.wiring.shares_commitment, model.wiring.held_commitment = spec.shares_commitment, spec.held
    model.wiring.most_open = spec.most_open
    (add_printed_generation if as_printed else add_generation)(model, commitment=spec.commitment)
    add_reserves(model, up=spec.reserve_up, down=spec.reserve_down)
    if spec.shedding_price is not None:
        add_shedding(model, spec.shedding_price)
    (add_printed_devices if as_printed else add_devices)(model, list(spec.devices))
    if spec.extra_constraints:
        spec.extra_constraints(model)
    return model


def build(spec: OperationSpec, add_laws: Callable[[GridModel], object] = add_flows) -> GridModel:
    """`add_laws` adds Kirchhoff's."""
    model = build_without_flows(spec)
    add_laws(model)
    add_outages(model, spec)
    return model


def build_as_printed(spec: OperationSpec) -> GridModel:
    """The paper's direct MILP."""
    model = build_without_flows(spec, as_printed=True)
    add_printed_flows(model)
    add_outages(model, spec)
    return model
