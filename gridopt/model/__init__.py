"""Blocks from which a model is composed. Hand the finished model to `gridopt.solve`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridopt.model.flows import add_flows
from gridopt.model.generation import add_generation
from gridopt.model.grid_model import GridModel
from gridopt.model.reserves import add_reserves

if TYPE_CHECKING:
    from gridopt.assets import add_devices
    from gridopt.assets.bounded import BoundedDevice, Setting

__all__ = ["BoundedDevice", "GridModel", "Setting", "add_devices", "add_flows", "add_generation", "add_reserves"]

# Users find these here, but the assets are built on this package.
_HOMES = {"add_devices": "assets", "BoundedDevice": "assets.bounded", "Setting": "assets.bounded"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridopt.model' has no attribute {name!r}")
    return getattr(import_module(f"gridopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
