"""A result in a sentence, some rows and a few tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from gridopt.built import as_planned
from gridopt.catalogue import PROBLEMS
from gridopt.report.summaries.parts import Summary


def summarise(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    parts = PROBLEMS[data.attrs["problem"]].load("summary")(data, as_planned(data, network, study), study)
    title = f"{parts.title} of {network.attrs.get('name', 'a network')}"
    return replace(parts, title=title, scope=f"{parts.scope}, method {data.attrs['method']}")
