"""The colours that a network gives its carriers. They travel as an attribute of its dataset."""

import json
from collections.abc import Mapping

import xarray as xr

_ATTRIBUTE = "carrier_colors"


def carrier_colours(data: xr.Dataset) -> dict[str, str]:
    return dict(json.loads(data.attrs.get(_ATTRIBUTE, "{}")))


def with_carrier_colours(data: xr.Dataset, colours: Mapping[str, str]) -> xr.Dataset:
    stated = {carrier: colour for carrier, colour in colours.items() if carrier and colour}
    return data.assign_attrs({_ATTRIBUTE: json.dumps(stated)}) if stated else data
