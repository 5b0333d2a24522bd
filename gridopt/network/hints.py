"""Says which line a user may have meant."""

import re
from collections.abc import Iterable

import xarray as xr

from gridopt.errors import Faults, did_you_mean, listing

_BETWEEN_ENDS = re.compile(r"(?i)[\s_\-–—>/,:]+(?:to\s+)?")


def _letters(text: str) -> str:
    return _BETWEEN_ENDS.sub("|", text.casefold())


def line_hint(name: str, data: xr.Dataset) -> str:
    """A closing sentence, with a leading space. A name may give a line's two ends, in either order."""
    lines, typed = data.line.values, _letters(name)
    turned = ["|".join(reversed(typed.split("|"))), typed[::-1] if len(typed) == 2 and typed.isalpha() else None]
    if swapped := [line for line in lines if _letters(line) in turned and _letters(line) != typed]:
        return f' Did you mean "{swapped[0]}"? Its name has the ends the other way round.'
    ends = zip(lines, map(_letters, data.line_bus0.values), map(_letters, data.line_bus1.values), strict=True)
    joiners = ("|",) if typed.isdecimal() else ("|", "")
    joining = [line for line, *pair in ends if any(typed in (by.join(pair), by.join(pair[::-1])) for by in joiners)]
    if joining:
        return f" Did you mean {listing(joining).replace(' and ', ' or ')}, between those two buses?"
    return did_you_mean(name, lines)


def require_lines(data: xr.Dataset, key: str, lines: Iterable[str], faults: Faults) -> None:
    known = data.indexes["line"]
    for line in lines:
        if line not in known:
            faults.add(f'{key}: the network has no line "{line}" in service.{line_hint(line, data)}')
