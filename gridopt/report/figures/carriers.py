"""The colour of each carrier: the network's own, or else the conventional one."""

import re
from collections.abc import Collection, Mapping
from itertools import chain, cycle

from matplotlib.colors import is_color_like

from gridopt.report.figures.style import COLOURS

# The first pattern that a carrier's name holds, in lower case, gives its colour.
_CONVENTIONAL = {
    "offwind|offshore": "#6895DD",
    "wind": "#235EBC",
    "csp|solar.?thermal": "#FFBF2B",
    "rtpv|rooftop": "#FFEA80",
    "solar|pv": "#F9D002",
    "bio|wood|waste": "#5E9B3B",
    "hydrogen|h2": "#BF13A0",
    r"\bror\b|river": "#3DBFB0",
    "hydro|phs|water": "#298C81",
    "nuclear|uranium": "#FF8C00",
    "lignite|brown": "#826837",
    "coal": "#545454",
    "ocgt": "#E0986C",
    "ccgt": "#A85522",
    r"gas|\bng\b": "#D35050",
    "oil|diesel": "#262626",
    "geothermal": "#BA91B1",
    "battery|storage": "#ACE37F",
}


def colours_of(carriers: Collection[str], own: Mapping[str, str]) -> dict[str, str]:
    """Carriers that would share a conventional colour, or that have none, take turns in the usual palette."""
    colours = {carrier: own[carrier] for carrier in carriers if is_color_like(own.get(carrier))}
    spare = chain(COLOURS[2:], cycle(COLOURS))
    for carrier in (carrier for carrier in carriers if carrier not in colours):
        fitting = (colour for pattern, colour in _CONVENTIONAL.items() if re.search(pattern, carrier.lower()))
        usual = next(fitting, None)
        colours[carrier] = usual if usual and usual not in colours.values() else next(spare)
    return colours
