"""Opening 0 to 4 lines, with and without D-FACTS modules: sections 6.4 and 7.1 of Castillo Fatule's dissertation.

Without modules the least cost is proven. With them, the search finds a front of cost against emissions.
"""

import argparse
import sys
from collections.abc import Iterator
from typing import Any

import pandas as pd

import gridopt


def rows(network: gridopt.Network, most: int, time_limit: float, **search: Any) -> Iterator[dict[str, Any]]:
    runs = {
        "no modules": {"budget": 0, "time_limit": time_limit},
        "modules": {"method": "evolutionary", "objectives": ["cost", "emissions"], **search},
    }
    for count in range(most + 1):
        for name, keys in runs.items():
            result = gridopt.dfacts_allocation(network, max_switched=count, **keys)
            design, table = result.front.design(1), result.front.table
            row = {
                "max_switched": count,
                "study": name,
                "cost": float(result.data.objective),
                "gap %": 100 * float(result.data.gap),
                "emissions": float(result.data.emissions),
                "open": " ".join(design["switched_off"]),
                "modules": " ".join(f"{line}:{modules}" for line, modules in design["modules"].items()),
                "front": len(table),
                "least emissions": table.emissions.min(),
            }
            print(row, file=sys.stderr)
            yield row


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="rts96-dfacts")
    parser.add_argument("--most", type=int, default=4, help="most lines to open")
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each proof")
    parser.add_argument("--population", type=int, default=100)
    parser.add_argument("--generations", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    given = vars(parser.parse_args(arguments))
    try:
        table = pd.DataFrame(rows(gridopt.read_network(given.pop("network")), **given))
    except (gridopt.InputError, gridopt.NoSolutionError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, gridopt.InputError) else 1
    print(table.to_string(index=False, float_format="{:.2f}".format))
    return 0


if __name__ == "__main__":
    sys.exit(main())
