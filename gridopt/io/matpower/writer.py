"""Writes a network's first snapshot as a MATPOWER case."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.io.atomic import replacing
from gridopt.network import Network, quantities, schedules, topology
from gridopt.network.attributes import BASE_MVA, uses
from gridopt.network.capacities import has_extendables
from gridopt.network.energy_limits import energy_limit_titles
from gridopt.network.periods import has_periods
from gridopt.network.reactive import curve_points
from gridopt.network.two_ports import as_pi
from gridopt.network.units import Units

# A rating of 0 means none in MATPOWER, so a line without capacity gets this one (MW).
NO_CAPACITY = 1e-9


def write_matpower(network: Network, path: Path) -> None:
    data = network.data.isel(scenario=[0], time=[0])
    numbers = _bus_numbers(data)
    matrices = {
        "bus": _buses(data, numbers),
        "gen": _units(data, numbers),
        "branch": _branches(data, numbers),
        "gencost": _with_reactive_costs(_costs(data), data),
    }
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    lines = [
        f"function mpc = {name if name[:1].isalpha() else f'case_{name}'}",
        "mpc.version = '2';",
        f"mpc.baseMVA = {BASE_MVA:g};",
    ]
    for field, rows in matrices.items():
        lines += [
            f"mpc.{field} = [",
            *("\t" + "\t".join(f"{cell + 0:.15g}".replace("inf", "Inf") for cell in row) + ";" for row in rows),
            "];",
        ]
    if list(map(str, numbers)) != list(data.bus.values):
        quoted = (" ".join(bus.replace("'", "''").split()) for bus in data.bus.values)
        lines += ["mpc.bus_name = {", *(f"\t'{bus}';" for bus in quoted), "};"]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def lost_on_matpower(data: xr.Dataset) -> list[str]:
    moments = data.sizes["scenario"] * data.sizes["time"]
    rows = {
        dim: list(data[dim].values) != [str(row + 1) for row in range(data.sizes[dim])] for dim in ("line", "generator")
    }
    slacks, islands = int(quantities.slack_generators(data).sum()), int(topology.islands(data).max()) + 1
    lost = {
        f"more than one snapshot: this is the first of {moments:,}": moments > 1,
        f"storage: {listing(data.storage.values)} is left out, but for its set point": data.sizes["storage"],
        f"links: {listing(data.link.values)} is left out, but for its set point": data.sizes["link"],
        f"{slacks} slacks in {counted(islands, 'island')}; the others become PV generators": slacks > islands,
        **{f"the {title}": True for title in energy_limit_titles(data)},
        "DC grids, whose lines become AC lines": quantities.on_dc_grid(data).any(),
        "piecewise curves, other than convex costs of generators": data.sizes.get("curve"),
        "maintenance, or modular units": uses(data, "generator_maintainable") or uses(data, "generator_p_nom_mod"),
        "extendable capacities, which keep their given values": has_extendables(data),
        "investment periods": has_periods(data),
        "shunts that count on AC alone": uses(data, "bus_shunt_g_ac"),
        "optimised phase shifts": (data.line_phase_shift_min < data.line_phase_shift_max).any(),
        "ramps, or up and down times": Units(data).has_ramps
        or (data.generator_min_up_time + data.generator_min_down_time).any(),
        "emission rates, or costs of reserves and curtailment": data.sizes["pollutant"]
        or any(data[f"generator_{name}_cost"].any() for name in ("reserve_up", "reserve_down", "curtailment")),
        "a quadratic cost on top of cost segments": (
            (data.generator_marginal_cost_quadratic != 0) & data.segment_p_max.notnull()
        ).any(),
        "which units are committable or renewable": not data.generator_committable.all(),
        "how many circuits a line has": uses(data, "line_num_parallel"),
        "a fixed q_per_p, other than that of a dispatchable load": (
            Units(data)["q_per_p"].notnull() & (quantities.p_max(data) != 0)
        ).any(),
        "line lengths": data.line_length.any(),
        f"the conductance of {counted(int((data.line_g != 0).sum()), 'line')}": data.line_g.any(),
        "the names of lines and generators, which become their rows": any(rows.values()),
    }
    return [f"A MATPOWER case cannot hold {what}." for what, present in lost.items() if present]


def _bus_numbers(data: xr.Dataset) -> np.ndarray:
    labels = pd.Index(data.bus.values, dtype=str)
    return (
        labels.astype(int).to_numpy()
        if labels.str.fullmatch(r"[1-9][0-9]{0,8}").all()
        else np.arange(1, labels.size + 1)
    )


def _first(data: xr.Dataset, values: xr.DataArray, dim: str) -> np.ndarray:
    return quantities.over_snapshots(data, values, dim).values[0, 0]


def _columns(*columns: np.ndarray | float) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*columns))


def _buses(data: xr.Dataset, numbers: np.ndarray) -> np.ndarray:
    """MATPOWER needs exactly one reference in each island."""
    demand, at = -schedules.fixed_injections(data)[0, 0], topology.bus_positions(data, data.generator_bus)
    kind, island = np.ones(numbers.size), topology.islands(data)
    kind[at[data.generator_control.values != "PQ"]] = 2
    slacks = np.append(at[quantities.slack_generators(data)], topology.references(island))
    kind[slacks[np.unique(island[slacks], return_index=True)[1]]] = 3
    voltage = _first(data, data.bus_v_mag_pu_set, "bus")
    rest = [data[f"bus_{name}"].values for name in ("v_ang_set", "v_nom", "v_mag_pu_max", "v_mag_pu_min")]
    shunts = data.bus_shunt_g.values, data.bus_shunt_b.values
    return _columns(numbers, kind, demand.real, demand.imag, *shunts, 1, voltage, *rest[:2], 1, *rest[2:])


def _units(data: xr.Dataset, numbers: np.ndarray) -> np.ndarray:
    at, p_set = topology.bus_positions(data, data.generator_bus), _first(data, data.generator_p_set, "generator")
    p_min, p_max = (
        np.where(np.isnan(p_set), limit(data).values[0, 0], p_set) for limit in (quantities.p_min, quantities.p_max)
    )
    output, voltage = schedules.generator_set_points(data)[0, 0], _first(data, data.bus_v_mag_pu_set, "bus")[at]
    reactive = data.generator_q_max.values, data.generator_q_min.values
    return _columns(
        numbers[at],
        output.real,
        output.imag,
        *reactive,
        voltage,
        BASE_MVA,
        1,
        p_max,
        np.minimum(p_min, p_max),
        *_capability_curves(data),
        *[0] * 5,
    )


def _capability_curves(data: xr.Dataset) -> np.ndarray:
    """The columns from PC1 to QC2MAX, with the curve's points at 0 MW and 1 MW."""
    units = Units(data)
    at_zero = np.array([units[f"q_{end}_at_zero"].values for end in ("min", "max")])
    at_one = at_zero + [units[f"q_{end}_slope"].values for end in ("min", "max")]
    has_curve = np.isfinite(at_zero).any(axis=0)
    return np.where(has_curve, [0.0 * has_curve, 1.0 * has_curve, *at_zero, *at_one], 0)


def _branches(data: xr.Dataset, numbers: np.ndarray) -> np.ndarray:
    """A ratio at bus1 is the inverse ratio at bus0, with the impedances seen from the other side."""
    (start, end), rating, ratio = (
        topology.line_ends(data),
        quantities.rating(data).values[0, 0],
        data.line_tap_ratio.values,
    )
    series, shunt = as_pi(data)
    seen = np.where(data.line_tap_side == 1, ratio**2, 1)
    tap = np.where(data.line_is_transformer | (ratio != 1), ratio / seen, 0)
    limits = (np.clip(data[f"line_v_ang_{end}"].values, -360, 360) for end in ("min", "max"))
    rating = np.where(np.isinf(rating), 0, rating.clip(min=NO_CAPACITY))
    shift = _first(data, data.line_phase_shift, "line")
    return _columns(
        numbers[start],
        numbers[end],
        series.real * seen,
        series.imag * seen,
        shunt.imag / seen,
        rating,
        rating,
        rating,
        tap,
        shift,
        1,
        *limits,
    )


def _costs(data: xr.Dataset) -> np.ndarray:
    def of(name: str) -> np.ndarray:
        return _first(data, data[f"generator_{name}"], "generator")

    rows = np.zeros((data.sizes["generator"], max(7, 6 + 2 * data.sizes["segment"])))
    idle = of("stand_by_cost") * data.generator_committable.values
    rows[:, :7] = _columns(
        2, of("start_up_cost"), of("shut_down_cost"), 3, of("marginal_cost_quadratic"), of("marginal_cost"), idle
    )
    ends, slopes = (data[f"segment_{name}"].transpose("generator", ...).values for name in ("p_max", "marginal_cost"))
    for unit in np.flatnonzero(~np.isnan(ends).all(axis=1)):
        end, slope = (values[unit][~np.isnan(ends[unit])] for values in (ends, slopes))
        points = np.append(min(0, end[0] - 1), end)
        starts, stops = np.append(-np.inf, end[:-1]), np.append(end[:-1], np.inf)
        widths = points[:, None].clip(starts, stops) - np.clip(0, starts, stops)
        cost = widths @ slope + points * of("marginal_cost")[unit]
        rows[unit, [0, 3]] = 1, points.size
        rows[unit, 4:] = np.pad(_columns(points, cost + idle[unit]).ravel(), (0, rows.shape[1] - 4 - 2 * points.size))
    return rows


def _with_reactive_costs(active: np.ndarray, data: xr.Dataset) -> np.ndarray:
    units, terms = Units(data), ("reactive_cost_quadratic", "reactive_cost", "reactive_cost_constant")
    if not any(units.uses(name) for name in (*terms, "reactive_cost_curve")):
        return active
    coefficients = np.column_stack([units[name].values for name in terms])
    rows = [*active, *(np.array([2, 0, 0, 3, *own]) for own in coefficients)]
    for unit, (output, cost) in curve_points(data).items():
        points = _columns(output, cost + np.polyval(coefficients[unit], output))
        rows[len(active) + unit] = np.array([1, 0, 0, output.size, *points.ravel()])
    width = max(row.size for row in rows)
    return np.array([np.pad(row, (0, width - row.size)) for row in rows])
