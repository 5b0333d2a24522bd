"""Which power-flow controller, on which line, operated how, and what does it save?

The names in `__all__`, here and in `gridopt.model`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridopt.catalogue import PROBLEMS

if TYPE_CHECKING:
    from gridopt.assets.line_switch import LineSwitch
    from gridopt.assets.phase_shifter import PhaseShifter
    from gridopt.assets.series_voltage import SeriesVoltage
    from gridopt.assets.variable_reactance import VariableReactance
    from gridopt.errors import InputError, NoSolutionError
    from gridopt.io.networks import read_network, to_pypsa, write_network
    from gridopt.network import Network
    from gridopt.problems.dfacts import dfacts_allocation
    from gridopt.problems.loadability import loadability
    from gridopt.problems.operation import dispatch, solve, to_linopy, unit_commitment
    from gridopt.problems.optimal_power_flow import optimal_power_flow
    from gridopt.problems.planning import planning
    from gridopt.problems.power_flow import power_flow
    from gridopt.problems.robust import merit_order, robust_pst
    from gridopt.problems.siting import device_siting
    from gridopt.problems.upfc import upfc_placement
    from gridopt.results import Result, Sweep, read_result
    from gridopt.study.sweep import sweep
    from gridopt.uncertainty import UncertaintySet

__all__ = [
    "InputError",
    "LineSwitch",
    "Network",
    "NoSolutionError",
    "PhaseShifter",
    "Result",
    "SeriesVoltage",
    "Sweep",
    "UncertaintySet",
    "VariableReactance",
    "device_siting",
    "dfacts_allocation",
    "dispatch",
    "loadability",
    "merit_order",
    "optimal_power_flow",
    "planning",
    "power_flow",
    "read_network",
    "read_result",
    "robust_pst",
    "solve",
    "sweep",
    "to_linopy",
    "to_pypsa",
    "unit_commitment",
    "upfc_placement",
    "write_network",
]

# Names load on first use: linopy takes over a second to import, and neither `--help` nor `check` needs it.
_HOMES = {
    "errors": ("InputError", "NoSolutionError"),
    "io.networks": ("read_network", "to_pypsa", "write_network"),
    "assets.line_switch": ("LineSwitch",),
    "assets.phase_shifter": ("PhaseShifter",),
    "assets.series_voltage": ("SeriesVoltage",),
    "assets.variable_reactance": ("VariableReactance",),
    "network": ("Network",),
    "problems.operation": ("solve", "to_linopy"),
    "problems.robust": ("merit_order",),
    "results": ("Result", "Sweep", "read_result"),
    "study.sweep": ("sweep",),
    "uncertainty": ("UncertaintySet",),
}


def __getattr__(name: str) -> Any:
    if name == "model":
        return import_module("gridopt.model")
    if name == "__version__":
        return import_module("importlib.metadata").version("gridopt")
    if name in PROBLEMS:
        return PROBLEMS[name].load("function")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gridopt.{home}"), name)
    raise AttributeError(f"module 'gridopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "model"]
