"""The candidates of a planning study, and the network with some of them built."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridopt.network import quantities
from gridopt.network.attributes import ATTRIBUTES, BASE_MVA, values_of
from gridopt.network.outages import EMERGENCY_FACTOR, emergency_factors
from gridopt.network.periods import has_periods, in_service, periods_of

RATING_KINDS = ("uprating", "dynamic_rating")
NETWORK_KINDS = (*RATING_KINDS, "circuit", "battery")  # every other kind is a device
# The MW that each dynamic rating would give, over (time, rated_candidate). It travels with the network's dataset.
OFFERED_RATING = "dynamic_rating"
# The share of each that may be used, over rated_candidate.
RATING_MARGIN = "dynamic_rating_margin"


@dataclass(frozen=True)
class Candidate:
    """One investment at one site."""

    label: str
    entry: Mapping[str, Any]  # its table in the study
    site: str  # a line, a bus, or the two buses of a corridor
    price: float  # of one unit
    corridor: Mapping[str, Any] | None = None

    @property
    def kind(self) -> str:
        return str(self.entry["kind"])

    @property
    def max_units(self) -> int:
        return int(self.entry.get("max_units", 1))

    @property
    def line(self) -> str | None:
        """The line of the network that it needs."""
        return None if self.corridor or self.kind == "battery" else self.site

    @property
    def is_device(self) -> bool:
        return self.kind not in NETWORK_KINDS

    def unit_names(self, count: int) -> list[str]:
        """Those of its first units. A circuit that is built is a line of that name."""
        return [self.label if number == 1 else f"{self.label} ({number})" for number in range(1, count + 1)]


def candidates_of(network: xr.Dataset, entries: Sequence[Mapping[str, Any]]) -> list[list[Candidate]]:
    """The candidates of each table of investments, whose sites must be written out."""
    lengths = network.line_length.where(~network.line_is_transformer, 0).to_series().to_dict()
    taken, repeats = {*network.line.values, *network.storage.values}, Counter[str]()

    def candidate(entry: Mapping[str, Any], site: str, length: float, corridor: Any = None) -> Candidate:
        label = stem = f"{entry['kind']} {site}"
        while label in taken:
            repeats[stem] += 1
            label = f"{stem} #{repeats[stem] + 1}"
        taken.add(label)
        fixed = (corridor or {}).get("overnight_cost", entry["overnight_cost"])
        return Candidate(label, entry, site, fixed + entry["cost_per_km"] * length, corridor)

    return [
        [
            *(candidate(entry, line, lengths[line]) for line in entry.get("lines", ())),
            *(candidate(entry, bus, 0.0) for bus in entry.get("buses", ())),
            *(
                candidate(entry, f"{corridor['bus0']}-{corridor['bus1']}", corridor.get("length", 0.0), corridor)
                for corridor in entry.get("corridors", ())
            ),
        ]
        for entry in entries
    ]


def ready_to_plan(
    network: xr.Dataset, study: Mapping[str, Any], ratings: xr.DataArray | None, margins: xr.DataArray | None
) -> xr.Dataset:
    """The studied network, with what `with_plan` needs beside it. `ratings` are the dynamic ones, not yet scaled."""
    if ratings is not None:
        usable = ratings if margins is None else ratings * margins
        network = network.assign({OFFERED_RATING: usable * study.get("line_limit_scale", 1.0)})
    if isinstance(table := study.get("emergency_rating"), Mapping):
        network = network.assign({EMERGENCY_FACTOR: emergency_factors(network, table)})
    if has_periods(network):  # a battery needs this attribute, which the network may lack
        network = network.assign(storage_e_cyclic_per_period=values_of(network, "storage_e_cyclic_per_period"))
    return network


def years_of_service(network: xr.Dataset, candidates: Sequence[Candidate]) -> np.ndarray:
    """Over (period of building, period, candidate): whether a unit is in service. Its line must be, in both."""
    periods, lines = periods_of(network).to_numpy(), in_service(network, "line").to_pandas()
    always = np.ones(periods.size, dtype=bool)
    sites = np.array([lines[each.line] if each.line else always for each in candidates], dtype=bool)
    has_site = sites.reshape(-1, periods.size).T
    age = (periods - periods[:, None])[..., None]
    is_alive = (age >= 0) & (age < np.array([each.entry["lifetime"] for each in candidates]))
    return np.asarray(is_alive & has_site[:, None] & has_site, dtype=bool)


def with_plan(network: xr.Dataset, candidates: Sequence[Candidate], built: Sequence[float] | np.ndarray) -> xr.Dataset:
    """`built` counts the units of each candidate. Devices change nothing in a network."""
    chosen = [(candidate, float(units)) for candidate, units in zip(candidates, built, strict=True) if units > 0]
    # Circuits come first, since a copy of a line has that line's present rating.
    network = _with_circuits(network, [(each, round(units)) for each, units in chosen if each.kind == "circuit"])
    network = _with_ratings(network, [(each, units) for each, units in chosen if each.kind in RATING_KINDS])
    network = _with_batteries(network, [(each, units) for each, units in chosen if each.kind == "battery"])
    return network.drop_dims("rated_candidate", errors="ignore")


def rating_increase(network: xr.Dataset, candidates: Sequence[Candidate]) -> np.ndarray:
    """MW over (scenario, time, candidate). It is negative where a dynamic rating is below the static one."""
    lines = network.indexes["line"].get_indexer([candidate.site for candidate in candidates])
    rating = quantities.rating(network).values[..., lines]
    factors = np.array([candidate.entry.get("factor", 1.0) for candidate in candidates])
    increase = np.where(np.isinf(rating), 0, rating) * (factors - 1)
    if dynamic := [number for number, candidate in enumerate(candidates) if candidate.kind == "dynamic_rating"]:
        columns = network.indexes["rated_candidate"].get_indexer([candidates[number].label for number in dynamic])
        offered = network[OFFERED_RATING].transpose("time", ...).values[:, columns]
        increase[..., dynamic] = np.where(np.isinf(rating[..., dynamic]), 0, offered - rating[..., dynamic])
    return increase


def _with_ratings(network: xr.Dataset, chosen: Sequence[tuple[Candidate, float]]) -> xr.Dataset:
    if not chosen:
        return network
    candidates, shares = zip(*chosen, strict=True)
    lines = network.indexes["line"].get_indexer([candidate.site for candidate in candidates])
    increase = np.zeros((network.sizes["scenario"], network.sizes["time"], network.sizes["line"]))
    np.add.at(increase.T, lines, (rating_increase(network, candidates) * shares).T)
    factor, is_dynamic = np.ones(network.sizes["line"]), np.zeros(network.sizes["line"], dtype=bool)
    for line, (candidate, share) in zip(lines, chosen, strict=True):
        factor[line] += share * (candidate.entry.get("factor", 1.0) - 1)
        is_dynamic[line] |= candidate.kind == "dynamic_rating"
    changes = {"line_s_nom": network.line_s_nom * factor}
    if is_dynamic.any():
        # A rating that varies is a share of `s_nom`, which must therefore be above 0.
        s_nom = changes["line_s_nom"] = changes["line_s_nom"].where((network.line_s_nom > 0) | ~is_dynamic, 1.0)
        share = (quantities.rating(network) + increase).clip(min=0) / s_nom
        changes["line_s_max_pu"] = share.where((s_nom < np.inf) & is_dynamic, network.line_s_max_pu)
    return network.assign({key: values.assign_attrs(network[key].attrs) for key, values in changes.items()})


def _with_circuits(network: xr.Dataset, chosen: Sequence[tuple[Candidate, int]]) -> xr.Dataset:
    members: dict[str, tuple[int, dict[str, Any]]] = {}
    for candidate, count in chosen:
        if (corridor := candidate.corridor) is None:
            # The line beside it keeps the angle between its ends within the limits.
            member = network.indexes["line"].get_loc(candidate.site), {"v_ang_min": -np.inf, "v_ang_max": np.inf}
        else:
            ohms_per_unit = float(network.bus_v_nom.sel(bus=corridor["bus0"])) ** 2 / BASE_MVA
            own = {key: corridor[key] for key in ("bus0", "bus1", "s_nom", "length") if key in corridor}
            member = -1, own | {"x": corridor["x"] / ohms_per_unit, "r": corridor.get("r", 0.0) / ohms_per_unit}
        members |= dict.fromkeys(candidate.unit_names(count), member)
    return _with_members(network, "line", members)


def _with_batteries(network: xr.Dataset, chosen: Sequence[tuple[Candidate, float]]) -> xr.Dataset:
    members = {}
    for candidate, units in chosen:
        own = {key: candidate.entry[key] for key in ("max_hours", "efficiency_store", "efficiency_dispatch")}
        own |= {"bus": candidate.site, "p_nom": units * candidate.entry["p_nom"], "e_cyclic": True}
        members[candidate.label] = -1, own | {"carrier": "battery", "e_cyclic_per_period": True}
    return _with_members(network, "storage", members)


def _with_members(network: xr.Dataset, dim: str, members: Mapping[str, tuple[int, dict[str, Any]]]) -> xr.Dataset:
    """Each new member copies the one at a position, or takes the defaults if that is −1; then come its own values."""
    if not members:
        return network
    originals = np.array([original for original, _ in members.values()])
    own_values: dict[str, dict[int, Any]] = {}
    for position, (_, values) in enumerate(members.values()):
        for name, value in values.items():
            own_values.setdefault(f"{dim}_{name}", {})[position] = value
    extended = {}
    for key, variable in network.variables.items():
        if dim in variable.dims and key != dim:
            old = np.moveaxis(variable.values, variable.get_axis_num(dim), 0)
            default = ATTRIBUTES[str(key)].default if key in ATTRIBUTES else 1.0  # the emergency factor
            new = np.full((originals.size, *old.shape[1:]), default, object if isinstance(default, str) else None)
            new[originals >= 0] = old[originals[originals >= 0]]
            for position, value in own_values.get(str(key), {}).items():
                new[position] = value
            joined = np.moveaxis(np.concatenate([old, new]), 0, variable.get_axis_num(dim))
            extended[key] = (variable.dims, np.ascontiguousarray(joined), variable.attrs)
    names = np.array([*network[dim].values, *members], dtype=object)
    return network.drop_dims(dim).assign_coords({dim: names}).assign(extended)
