"""A bundled study as a starting point: its own text, and every other key of its problem as a comment."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomli_w

from gridopt import bundled
from gridopt.errors import InputError, did_you_mean, listing
from gridopt.io.atomic import replacing
from gridopt.study.problems import options_of

# The keys that no problem's record holds.
_READ_APART = {
    "extendable": 'how to fix PyPSA\'s extendable capacities: "given" or "optimised"',
    "costs": "CSV file of the generators' costs, for a network that has none",
    "samples": "CSV file with a column for each set point",
    "uncertainty": "CSV file of the set; or box, principal_box or intersection",
    "start": "file of an earlier result to search on from",
}


def write_template(name: str, path: Path) -> None:
    if name not in (studies := bundled.studies()):
        hint = did_you_mean(name, studies, f"They are {listing(studies, 30)}.")
        raise InputError(f'There is no bundled study "{name}".{hint}')
    if path.exists():
        raise InputError(f"{path} exists already. Give another name, or delete it.")
    text = studies[name].read_text(encoding="utf-8")
    # A key below the first table would belong to that table.
    keys, *tables = re.split(r"\n\n(?=(?:#.*\n)*\[)", text.rstrip(), maxsplit=1)
    with replacing(path) as draft:
        draft.write_text("\n\n".join([keys, "\n".join(_other_keys(tomllib.loads(text))), *tables]) + "\n", "utf-8")


def _other_keys(study: Mapping[str, Any]) -> Iterator[str]:
    yield "# For your own grid, set network to the path of a PyPSA folder or .nc file, or of a MATPOWER .m file."
    yield f"# These are the other keys of {study['problem']}, with their defaults; … is for you to fill in."
    record = options_of(study["problem"])
    for key, meaning in _READ_APART.items():
        if key in record.other_keys and key not in study:
            yield f"# {f'{key} = …':<31} # {meaning}"
    given = {key: value for key, value in study.items() if key in record.model_fields}
    for key, default in record(**given):  # some defaults follow from other keys
        if key in study or key in study.get("sweep", ()):
            continue
        try:
            record(**given, **{key: default})
        except InputError:  # it belongs to another method
            continue
        field = record.model_fields[key]
        entry = f"{key} = …" if default is None or default in ((), {}) else tomli_w.dumps({key: default})
        choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        meaning = f"{field.description}: {', '.join(choices)}" if len(choices) > 1 else str(field.description)
        yield f"# {' '.join(entry.split()).replace(', ]', ' ]'):<31} # {meaning}"
