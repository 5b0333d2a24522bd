"""Reads a live `pypsa.Network` from its own DataFrames. Its export would drop each series that equals a default."""

from typing import Any

import pandas as pd

from gridopt.errors import InputError
from gridopt.io.pypsa_frames import INDEX_AS, ComponentFrames, NetworkFrames, network_of_frames
from gridopt.io.tables.components import Reading
from gridopt.network import Network

SOURCE = "the PyPSA network"


def network_of_pypsa(network: Any, reading: Reading) -> Network:
    if getattr(network, "has_risk_preference", False):
        raise InputError(f"{SOURCE} has a risk preference, which is not modelled. Remove it.")
    components = {}
    for kind in network.all_components:
        about = network.components[kind]
        if (table := about["list_name"]) in INDEX_AS and len((own := _frames(network, about)).static):
            components[table] = own
    if "buses" not in components:
        raise InputError(f"{SOURCE} has no buses. Add some.")
    has_periods = isinstance(network.snapshots, pd.MultiIndex)
    snapshots = network.snapshot_weightings.rename_axis(["period", "timestep"] if has_periods else "snapshot")
    periods = network.investment_period_weightings if has_periods else None
    probabilities = network.scenario_weightings["weight"] if getattr(network, "has_scenarios", False) else None
    name, version = str(network.name or SOURCE), str(network.pypsa_version)
    frames = NetworkFrames(SOURCE, name, version, snapshots.reset_index(), periods, probabilities, components)
    return network_of_frames(frames, reading)


def _frames(network: Any, about: Any) -> ComponentFrames:
    if hasattr(about, "static"):
        static, dynamic, attributes = about.static, about.dynamic, about["defaults"]
    else:  # before PyPSA 0.33
        table = about["list_name"]
        static, dynamic, attributes = getattr(network, table), getattr(network, f"{table}_t"), about["attrs"]
    # A column that holds only PyPSA's default says nothing, and some defaults differ between its versions.
    defaults = attributes["default"]
    unset = [column for column in static.columns if column in defaults and (static[column] == defaults[column]).all()]
    kept = static.drop(columns=[column for column in unset if not column.startswith("bus")])
    # As in PyPSA, the columns of members that have been removed do not count.
    series = {name: frame.loc[:, frame.columns.isin(static.index)] for name, frame in dynamic.items()}
    aligned = {name: frame.reindex(network.snapshots) for name, frame in series.items() if frame.shape[1]}
    return ComponentFrames(kept, aligned, dict(getattr(about, "piecewise", {})))
