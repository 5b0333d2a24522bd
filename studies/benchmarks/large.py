"""Times a year of real grids with N-1, beside PyPSA's plain dispatch of a year of RTS-GMLC. Run nothing else."""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from measuring import measured, run_gridopt

import gridopt

RTS, TEXAS, WESTERN, GERMANY = (f"{name}-year.nc" for name in ("rts-gmlc", "texas2000", "western10k", "germany571"))
SECURE = {"problem": "dispatch", "contingencies": "n-1", "emergency_rating": 1.2, "shedding_price": 5000}
MOST_LOADED = {"place": "most_loaded", "count": 20}
SHIFTER = {"kind": "phase_shifter", "max_angle": 15}
REACTANCE = {"kind": "variable_reactance", "capacitive": 0.5, "inductive": 0.5}
CORRECTIVE = {"redispatch": 0.05, "corrective": True, "devices": [SHIFTER | {"lines": ["C6", "CB-1", "A27"]}]}
SUMMER_DAY = {"start": 4800, "stop": 4824}

JOBS: dict[str, dict[str, Any]] = {
    "rts": {"network": RTS},
    "rts-corrective": {"network": RTS} | CORRECTIVE,
    "texas": {"network": TEXAS},
    "texas-tenth": {"network": TEXAS, "snapshots": {"stop": 876}},
    "texas-shifters": {"network": TEXAS, "devices": [SHIFTER | MOST_LOADED]},
    "texas-reactances": {"network": TEXAS, "devices": [REACTANCE | MOST_LOADED]},
    "texas-commitment": {"network": TEXAS, "problem": "unit_commitment"},
    "western": {"network": WESTERN},
    "western-two-workers": {"network": WESTERN, "workers": 2},
    "germany": {"network": GERMANY, "gap": 0.01},
    "germany-fine": {"network": GERMANY, "gap": 0.001},
}


def committable_day(source: Path, folder: Path) -> Path:
    """One summer day, in which each unit that pays for its fuel has a minimum output, a start and up and down times."""
    data = gridopt.read_network(source).data.isel(time=slice(SUMMER_DAY["start"], SUMMER_DAY["stop"]))
    burns_fuel = (data.generator_marginal_cost > 0) & (data.generator_p_max_pu.min("time") == 1)
    hours = np.ceil(data.generator_p_nom / 100).clip(1, 8).astype(data.generator_min_up_time.dtype)
    changes = {
        "committable": burns_fuel,
        "p_min_pu": 0.35 * burns_fuel,
        "start_up_cost": 60 * data.generator_p_nom * burns_fuel,
        "stand_by_cost": 2 * data.generator_p_nom * burns_fuel,
        "min_up_time": hours * burns_fuel,
        "min_down_time": hours * burns_fuel,
        "up_time_before": 0 * hours + 24,
    }
    network = gridopt.Network(data.assign({f"generator_{name}": values for name, values in changes.items()}))
    gridopt.write_network(network, folder / "committable.nc")
    return folder / "committable.nc"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder with {RTS}, {TEXAS}, {WESTERN} and {GERMANY}")
    parser.add_argument("--only", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--yardstick", type=Path, default=Path(__file__).with_name("pypsa_months.py"))
    given = parser.parse_args(arguments)

    yardstick, megabytes, code, log = measured(given.yardstick, given.data / RTS)
    if code:
        sys.exit(log)
    print(f"PyPSA on {RTS}: {yardstick:.1f} s, {megabytes:,.0f} MB", flush=True)
    for name in given.only:
        study = SECURE | JOBS[name]
        with tempfile.TemporaryDirectory() as folder:
            network = given.data.resolve() / study["network"]
            if study["problem"] == "unit_commitment":
                network = committable_day(network, Path(folder))
            run = run_gridopt(study | {"network": str(network)})
        figures = f"{run.seconds:.1f} s, {run.megabytes:,.0f} MB, cost {run.cost:,.0f}, gap {run.gap:.3%}"
        print(f"{name}: {figures}; {run.seconds / yardstick:.3f} of the yardstick", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
