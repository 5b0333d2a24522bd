"""Blocks from which a model is composed. Hand the finished model to `gridopt.solve`."""

from gridopt.model.devices import add_devices
from gridopt.model.devices.bounded import BoundedDevice
from gridopt.model.flows import add_flows
from gridopt.model.generation import add_generation
from gridopt.model.grid_model import GridModel
from gridopt.model.reserves import add_reserves

__all__ = ["BoundedDevice", "GridModel", "add_devices", "add_flows", "add_generation", "add_reserves"]
