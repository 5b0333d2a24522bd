"""Changes one key of a study, however deep it lies."""

import tomllib
from typing import Any

from gridopt.errors import InputError


def parse_override(override: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else a bare word."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f'--set needs KEY=VALUE, not "{override}".')
    try:
        return key, text if key == "network" and text[:1] not in "\"'" else tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text
    except RecursionError:
        raise InputError(f"--set {key}: the value nests tables or lists too deeply. Flatten it.") from None


def with_key(holder: Any, key: str, value: Any, label: str = "") -> Any:
    """A copy with that key set. Dots lead into tables and lists: devices.0.count."""
    step, dot, rest = key.partition(".")
    holder, label = holder.as_study_entry() if hasattr(holder, "as_study_entry") else holder, label or key
    if isinstance(holder, dict):
        return {**holder, step: with_key(holder.get(step, {}), rest, value, label) if dot else value}
    if isinstance(holder, list | tuple) and step.isdecimal() and int(step) < len(holder):
        changed = list(holder)
        changed[int(step)] = with_key(changed[int(step)], rest, value, label) if dot else value
        return changed
    is_list = isinstance(holder, list | tuple)
    hint = f"Give a position below {len(holder)}, counted from 0." if is_list else "It holds a single value."
    raise InputError(f'{label}: there is no "{step}" at that place in the study. {hint}')
