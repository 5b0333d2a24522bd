"""Times year-long studies beside PyPSA's plain dispatch of the same year. Run nothing else."""

import argparse
import sys
from functools import cache
from pathlib import Path
from typing import Any

from measuring import measured, run_gridopt

RTS, TEXAS, RATINGS = "rts-gmlc-year.nc", "tx123-year.nc", "tx123-hourly-ratings.nc"
SHEDDING_PRICE, HALF_AN_HOUR = 5000, 1800
FINANCE = {"lifetime": 30, "interest": 0.07}
SHIFTER = {"kind": "phase_shifter", "max_angle": 15, "overnight_cost": 1e7, **FINANCE}
UPRATING = {"kind": "uprating", "factor": 1.5, "overnight_cost": 2e6, "cost_per_km": 335e3, **FINANCE}
REACTANCE = {"kind": "variable_reactance", "capacitive": 0.5, "inductive": 0.5, "overnight_cost": 6e6, **FINANCE}
CIRCUIT = {"kind": "circuit", "cost_per_km": 2e6, **FINANCE}
DYNAMIC = {"kind": "dynamic_rating", "overnight_cost": 2e5, "cost_per_km": 5e3, "lifetime": 10, "interest": 0.07}
N_1 = {"contingencies": "n-1", "emergency_rating": 1.2}


def jobs(folder: Path) -> dict[str, dict[str, Any]]:
    rts = {"network": str(folder / RTS), "shedding_price": SHEDDING_PRICE}
    plan = rts | {"problem": "planning", "investments": [SHIFTER, UPRATING]}
    offers = [SHIFTER, UPRATING, DYNAMIC | {"ratings": str(folder / RATINGS)}]
    texas = plan | {"network": str(folder / TEXAS), "investments": offers}
    return {
        "sites": rts | {"problem": "device_siting", "devices": [SHIFTER], "ranked_sites": 5},
        "plan": plan | {"gap": 0.002},
        "plan-tenth": plan | {"gap": 0.002, "snapshots": {"step": 10}},
        "plan-n-1": plan | N_1,
        "texas-dispatch": rts | {"problem": "dispatch", "network": str(folder / TEXAS)},
        "texas": texas,
        "texas-two-workers": texas | {"workers": 2},
        "texas-n-1": texas | N_1 | {"time_limit": HALF_AN_HOUR},
        "texas-all-kinds": texas | {"investments": [*offers, REACTANCE, CIRCUIT], "time_limit": HALF_AN_HOUR},
    }


@cache
def yardstick(script: Path, network: str) -> tuple[float, float]:
    seconds, megabytes, code, log = measured(script, network, SHEDDING_PRICE)
    if code:
        sys.exit(log)
    print(f"PyPSA on {Path(network).name}: {seconds:.1f} s, {megabytes:,.0f} MB", flush=True)
    return seconds, megabytes


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder with {RTS}, {TEXAS} and {RATINGS}")
    parser.add_argument("--only", nargs="+", choices=list(jobs(Path())))
    parser.add_argument("--yardstick", type=Path, default=Path(__file__).with_name("pypsa_months.py"))
    given = parser.parse_args(arguments)
    for name, study in jobs(given.data.resolve()).items():
        if given.only and name not in given.only:
            continue
        run = run_gridopt(study)
        line = f"{name}: {run.seconds:.1f} s, {run.megabytes:,.0f} MB, cost {run.cost:,.0f}, gap {run.gap:.2%}"
        if not study.keys() & {"time_limit", "snapshots", "workers"}:
            seconds, megabytes = yardstick(given.yardstick, study["network"])
            line += f"; {run.seconds / seconds:.2f} of PyPSA's time, {run.megabytes / megabytes:.2f} of its memory"
        print(line, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
