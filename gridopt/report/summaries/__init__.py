"""A result in a sentence, some rows and a few tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from gridopt.network.studied import as_studied
from gridopt.report.summaries.ac import power_flow_summary, upfc_summary
from gridopt.report.summaries.allocation import allocation_summary
from gridopt.report.summaries.loadability import loadability_summary
from gridopt.report.summaries.operation import operation_summary
from gridopt.report.summaries.parts import Summary
from gridopt.report.summaries.policy import policy_summary
from gridopt.report.summaries.siting import siting_summary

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
    parts = _SUMMARIES[data.attrs["problem"]](data, as_studied(network, study), study)
    title = f"{parts.title} of {network.attrs.get('name', 'a network')}"
    return replace(parts, title=title, scope=f"{parts.scope}, method {data.attrs['method']}")
