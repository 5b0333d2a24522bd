"""A DC result as a solved `pypsa.Network`: the grid as it is built, with the operation in PyPSA's output series."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.built import ABSENT_LINES, as_planned, built_of
from gridopt.check.units import switches
from gridopt.errors import listing
from gridopt.io.networks import to_pypsa
from gridopt.io.tables.frames import members_by_table
from gridopt.io.tables.pypsa_columns import TABLES
from gridopt.network import quantities, topology
from gridopt.network.attributes import values_of
from gridopt.network.capacities import assets_of, capital_costs, has_extendables
from gridopt.network.links import link_injections, ports
from gridopt.network.network import derived
from gridopt.network.outages import EMERGENCY_FACTOR
from gridopt.network.periods import has_periods, period_weights
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units, always_on
from gridopt.studied import as_studied, commits_units

logger = logging.getLogger(__name__)

SHEDDING = "load shedding"
_NOMINALS = {"lines": "s_nom", "transformers": "s_nom", "stores": "e_nom"}  # in any other table, it is p_nom
# PyPSA has no series for these, so they stand beside its own.
_FOREIGN_SETTINGS = ("reactance_change", "switched_off")

Series = Iterator[tuple[str, xr.DataArray]]  # PyPSA's attribute, and its values over (scenario, time, member)


def solved_pypsa(data: xr.Dataset, given: xr.Dataset, study: Mapping[str, Any]) -> Any:
    data = data.transpose(*SNAPSHOT, ...)
    network = as_planned(data, given, study).drop_vars([EMERGENCY_FACTOR, ABSENT_LINES], errors="ignore")
    network = _with_shifts(network if commits_units(study) else always_on(network), data)
    solved, members = to_pypsa(derived(network)), members_by_table(network)
    if "load_shed" in data:
        _add_shedding(solved, data, network, study["shedding_price"])
    costs = _capital_costs(data, as_studied(given, study), study)
    for table, positions in members.items():
        if positions.size:
            dim, component = TABLES[table].component, solved.components[table]
            names = component.static.index.get_level_values(-1).unique()[: positions.size]
            for attribute, values in _series(table, data, network):
                _fill(solved, table, attribute, names, values[..., positions])
            if (nominal := _NOMINALS.get(table, "p_nom")) in component.static:
                component.static[f"{nominal}_opt"] = component.static[nominal]
                cost = pd.Series([costs.get((dim, name), 0.0) for name in network[dim].values[positions]], names)
                _charge(component.static, nominal, cost)
    solved.lines["carrier"] = solved.lines.bus0.map(network.bus_carrier.to_series())
    solved.sanitize()
    solved._objective, solved._objective_constant = float(data.objective), 0.0
    if changed := [name for name in _FOREIGN_SETTINGS if name in data and data[name].any()]:
        logger.warning(
            "PyPSA's lines cannot follow %s over time. The flows are those of the result, but PyPSA's own power flow "
            "would give others. For that, take one snapshot with solved_network().",
            listing(changed, quote=""),
        )
    return solved


def _with_shifts(network: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """On DC, a series voltage is a shift of as many radians the other way."""
    shift, fixed = network.line_phase_shift, 0 * network.line_x
    if data.phase_shift.values.any() or data.series_voltage.values.any():
        shift = data.phase_shift - np.rad2deg(data.series_voltage) + shift
    changes = {"line_phase_shift": shift, "line_phase_shift_min": fixed, "line_phase_shift_max": fixed}
    return network.assign({key: values.assign_attrs(network[key].attrs) for key, values in changes.items()})


def _fill(solved: Any, table: str, attribute: str, names: pd.Index, values: xr.DataArray) -> None:
    """Columns that the series has already are kept."""
    frames = [pd.DataFrame(own, solved.snapshots, names.rename("name"), dtype=float) for own in values.values]
    frame = pd.concat(frames, axis=1, keys=solved.scenarios, names=["scenario"]) if solved.has_scenarios else frames[0]
    dynamic = solved.components[table].dynamic
    if attribute in dynamic and not (others := dynamic[attribute].drop(columns=frame.columns, errors="ignore")).empty:
        frame = pd.concat([frame, others], axis=1)
    dynamic[attribute] = frame


def _series(table: str, data: xr.Dataset, network: xr.Dataset) -> Series:
    dim = TABLES[table].component
    if dim == "bus":
        start, end = (topology.attachment(network, network[f"line_bus{number}"]) for number in (0, 1))
        flows = data.flow.values.reshape(data.price[..., 0].size, -1)
        yield "p", data.price.copy(data=((start - end) @ flows.T).T.reshape(data.price.shape))
        yield "marginal_price", data.price
    elif dim == "load":
        yield "p", quantities.over_snapshots(network, network.load_p_set, "load")
    elif dim == "line":
        yield from (("p0", data.flow), ("p1", -data.flow))
        yield from ((name, data[name]) for name in _FOREIGN_SETTINGS if name in data and data[name].any())
    elif dim == "storage":
        yield "p", data.storage_dispatch - data.storage_charge
        yield "e" if table == "stores" else "state_of_charge", data.state_of_charge
        if table != "stores":
            yield from (("p_dispatch", data.storage_dispatch), ("p_store", data.storage_charge), ("spill", data.spill))
    elif dim == "generator":
        yield "p", data.p / values_of(network, "generator_sign")
        yield from _commitment(data, Units(network))
    else:
        yield "p", data.link_p
        for port, (power, _) in zip(ports(network), link_injections(network, data.link_p), strict=True):
            number = port.attribute.removeprefix("efficiency") or "1"
            yield f"p{number}", -power.reindex(link=data.link, fill_value=0.0)
        yield from _commitment(data, Units(network, "link"))


def _commitment(data: xr.Dataset, units: Units) -> Series:
    if units.uses("committable") and units.name("committed") in data:
        yield "status", data[units.name("committed")] * units["committable"]
        for attribute, values in zip(("start_up", "shut_down"), switches(data, units), strict=True):
            yield attribute, values * units["committable"]


def _add_shedding(solved: Any, data: xr.Dataset, network: xr.Dataset, price: float) -> None:
    """A generator for each load of which some is shed."""
    shed = data.load_shed.isel(load=(data.load_shed > 0).any(SNAPSHOT).values)
    if shed.size:
        names, buses = pd.Index(f"{SHEDDING} " + shed["load"].values), network.load_bus.sel(load=shed["load"]).values
        size = shed.max(SNAPSHOT).values
        solved.add("Generator", names, bus=buses, carrier=SHEDDING, marginal_cost=price, p_nom=size, p_nom_opt=size)
        _fill(solved, "generators", "p", names, shed)


def _capital_costs(data: xr.Dataset, studied: xr.Dataset, study: Mapping[str, Any]) -> dict[tuple[str, str], float]:
    """By dimension and member: what it adds to the objective in one period, with the investments on it."""
    costs: dict[tuple[str, str], float] = {}
    if study["problem"] != "planning":
        return costs
    if has_extendables(studied):
        weights = period_weights(studied) * (data.capacity > 0)
        mean = ((capital_costs(studied) * data.capacity * weights).sum("period") / weights.sum("period")).fillna(0)
        assets = assets_of(studied)
        costs |= zip(zip(assets.dim, assets.member, strict=True), mean.values, strict=True)
    if has_periods(studied) and data.built.any():  # a line would bear an annuity before its investment is built
        logger.warning("With investment periods, capital_cost leaves out the annuities of the plan's investments.")
    else:
        plan = zip(built_of(data, studied, study).candidates, data.built.values, data.unit_annuity.values, strict=True)
        for candidate, units, annuity in plan:
            bearers = [
                ("storage", candidate.label) if candidate.kind == "battery" else ("line", candidate.site)
            ] * units
            if candidate.kind == "circuit":
                bearers = [("line", name) for name in candidate.unit_names(units)]
            for bearer in bearers:
                costs[bearer] = costs.get(bearer, 0.0) + annuity
    return costs


def _charge(static: pd.DataFrame, nominal: str, cost: pd.Series) -> None:
    """PyPSA's `capital_cost` is per MW."""
    own = cost.reindex(static.index.get_level_values(-1), fill_value=0.0).to_numpy()
    static["capital_cost"] = own / static[nominal].where(static[nominal] > 0, np.inf)
