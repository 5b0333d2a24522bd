"""Sizes far above any real use. Input past them is refused before memory is spent on it."""

from collections.abc import Mapping

from gridopt.errors import InputError

MOST_FILE_BYTES = 4 * 10**9
MOST_MEMBERS = 2 * 10**6  # of one kind, such as buses; and snapshots times scenarios
MOST_VALUES = 2 * 10**9  # members of one kind, times snapshots, times scenarios


def require_modest_file(name: str, size: int) -> None:
    if size > MOST_FILE_BYTES:
        raise InputError(
            f"{name} holds {size / 1e9:,.1f} GB, and the limit is {MOST_FILE_BYTES / 1e9:g} GB. Split the study."
        )


def require_modest_size(sizes: Mapping[str, int]) -> None:
    """`sizes` counts the members of each kind, and "time" and "scenario"."""
    moments = sizes.get("time", 1) * sizes.get("scenario", 1)
    if moments > MOST_MEMBERS:
        raise InputError(
            f"The network has {moments:,} snapshots over all scenarios, and the limit is {MOST_MEMBERS:,}. "
            "Split the study."
        )
    for kind, size in sizes.items():
        if kind not in ("time", "scenario") and (size > MOST_MEMBERS or size * moments > MOST_VALUES):
            raise InputError(
                f'The network has {size:,} members of "{kind}" over {moments:,} snapshots. The limits are '
                f"{MOST_MEMBERS:,} members, and {MOST_VALUES:,} times the snapshots. Split the study."
            )
