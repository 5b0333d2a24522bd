"""A network in a few lines, as text or for a notebook."""

from html import escape

import numpy as np
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.network import quantities, topology
from gridopt.network.capacities import assets_of, has_extendables
from gridopt.network.periods import has_periods


def summary(data: xr.Dataset) -> str:
    rows = (f"  {name:<11}{text}" for name, text in _rows(data).items())
    return "\n".join([f"Network {data.attrs.get('name', '')}", *rows])


def summary_as_html(data: xr.Dataset) -> str:
    left = 'style="padding: .2em .6em; text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{escape(text)}</td></tr>" for name, text in _rows(data).items()
    )
    title = f"<p><strong>Network {escape(str(data.attrs.get('name', '')))}</strong></p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}<table>{rows}</table></div>'


def _rows(data: xr.Dataset) -> dict[str, str]:
    load = quantities.demand(data).sum("bus")
    span = " to ".join(dict.fromkeys(map(quantities.snapshot_name, data.time.values[[0, -1]])))
    rows = {
        "buses": f"{data.sizes['bus']:,} in {counted(topology.islands(data).max() + 1, 'island')}",
        "lines": _count(data.sizes["line"], transformers=data.line_is_transformer, unrated=np.isinf(data.line_s_nom)),
        "generators": _count(
            data.sizes["generator"], committable=data.generator_committable, renewable=data.generator_renewable
        )
        + f", {_capacity(data.generator_p_nom)}",
        "loads": f"{data.sizes['load']:,}, peak {float(load.max()):,.1f} MW, least {float(load.min()):,.1f} MW",
        "snapshots": f"{data.sizes['time']:,}, {span}, {float(data.time_weight.sum()):,g} h",
        "costs": _cost_kinds(data),
    }
    if data.sizes["storage"]:
        rows["storage"] = _count(data.sizes["storage"], stores=data.storage_is_store)
    if data.sizes["link"]:
        rows["links"] = f"{data.sizes['link']:,}, {_capacity(data.link_p_nom)}"
    if has_extendables(data):
        counts = assets_of(data).dim.value_counts(sort=False)
        rows["extendable"] = ", ".join(f"{dim}: {count:,}" for dim, count in counts.items())
    if has_periods(data):
        rows["periods"] = ", ".join(map(str, data.period.values))
    if np.isfinite(data.scenario_co2_max).any():
        rows["CO2 limit"] = f"{float(data.scenario_co2_max.min()):,g} t"
    if "constraint" in data.dims:
        rows["limits"] = listing(data.constraint.values)
    if data.sizes["scenario"] > 1:
        rows["scenarios"] = f"{data.sizes['scenario']:,}"
    if data.sizes["pollutant"]:
        rows["pollutants"] = ", ".join(data.pollutant.values)
    if data.attrs.get("out_of_service"):
        rows["left out"] = f"{counted(int(data.attrs['out_of_service']), 'component')} out of service"
    return rows


def _capacity(p_nom: xr.DataArray) -> str:
    """That of the first scenario, where they differ."""
    megawatts = np.atleast_2d(p_nom.values)[0]
    unlimited = np.isinf(megawatts)
    total = f"{megawatts[~unlimited].sum():,.0f} MW"
    return f"{total} and {unlimited.sum():,} without a limit" if unlimited.any() else total


def _count(total: int, **kinds: xr.DataArray) -> str:
    shares = [f"{kind}: {int(members.sum()):,}" for kind, members in kinds.items() if members.any()]
    return f"{total:,}" + (f" ({', '.join(shares)})" if shares else "")


def _cost_kinds(data: xr.Dataset) -> str:
    kinds = {
        "linear": data.generator_marginal_cost.any(),
        "piecewise": data.segment_p_max.notnull().any(),
        "quadratic": data.generator_marginal_cost_quadratic.any(),
        "no-load": data.generator_stand_by_cost.any(),
        "start-up": data.generator_start_up_cost.any(),
        "shut-down": data.generator_shut_down_cost.any(),
    }
    return ", ".join(kind for kind, present in kinds.items() if present) or "none"
