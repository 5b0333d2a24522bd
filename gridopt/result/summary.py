"""A result in a screenful of text."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from gridopt.network.studied import as_studied
from gridopt.result.ac_summary import power_flow_summary, upfc_summary
from gridopt.result.allocation_summary import allocation_summary
from gridopt.result.layout import Summary
from gridopt.result.loadability_summary import loadability_summary
from gridopt.result.operation_summary import operation_summary
from gridopt.result.policy_summary import policy_summary
from gridopt.result.siting_summary import siting_summary

_SUMMARIES = {
    "dispatch": operation_summary,
    "unit_commitment": operation_summary,
    "dfacts_allocation": allocation_summary,
    "robust_pst": policy_summary,
    "loadability": loadability_summary,
    "device_siting": siting_summary,
    "power_flow": power_flow_summary,
    "upfc_placement": upfc_summary,
}


def summarise(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    return _SUMMARIES[data.attrs["problem"]](data, as_studied(network, study), study)


def summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> str:
    parts = summarise(data, network, study)
    lines = [f"{name:<22}{value}" for name, value in parts.rows.items()]
    for caption, table in parts.tables:
        if len(table):
            lines += ["", *([caption] if caption else []), *table.to_string(index=False).split("\n")]
    title = f"{parts.title} of {network.attrs.get('name', 'a network')}: {parts.scope}, method {data.attrs['method']}"
    return "\n".join([title, *(f"  {line}".rstrip() for line in lines)])
