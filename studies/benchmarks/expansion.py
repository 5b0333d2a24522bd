"""Times capacity expansion beside PyPSA's `optimize()`, on one thread of the same solver. Run nothing else."""

import argparse
import logging
import sys
import tempfile
from pathlib import Path
from statistics import median

from measuring import measured, run_gridopt

SAMPLE, PERIODS, YEAR = "rts-gmlc-expansion.nc", "rts-gmlc-periods.nc", "rts-gmlc-year.nc"
LOAD_GROWTH = 1.3  # of the sample, over the year that it is drawn from
AN_HOUR, REPEATS = 3600, 3


def write_whole_year(data: Path, path: Path) -> None:
    """The sample's candidates and CO2 limit, on all hours of the year."""
    import pypsa

    logging.disable(logging.WARNING)
    network, year = pypsa.Network(data / SAMPLE), pypsa.Network(data / YEAR)
    names = network.generators_t.p_max_pu.columns
    network.set_snapshots(year.snapshots)
    network.snapshot_weightings.loc[:, :] = 1.0
    network.loads_t.p_set = LOAD_GROWTH * year.loads_t.p_set
    network.generators_t.p_max_pu = year.generators_t.p_max_pu[names.str.removeprefix("new ")].set_axis(names, axis=1)
    network.export_to_netcdf(path)


def compare(network: Path, gap: float, repeats: int, cap: float) -> str:
    """PyPSA is stopped after `cap` seconds, and left out if that is 0."""
    ours, theirs = [], []
    for _ in range(repeats):
        ours.append(run_gridopt({"problem": "planning", "network": str(network), "gap": gap}))
        if cap:
            print(f"{network.name}: {ours[-1]}", file=sys.stderr, flush=True)
            theirs.append(measured(Path(__file__).with_name("pypsa_expansion.py"), network, cap))
    seconds, megabytes = median(run.seconds for run in ours), median(run.megabytes for run in ours)
    line = f"{network.name}: {seconds:.1f} s, {megabytes:,.0f} MB, cost {ours[0].cost:,.0f}, gap {ours[0].gap:.3%}"
    if not theirs:
        return line
    if theirs[0][2]:
        sys.exit(theirs[0][3])
    their_seconds, their_megabytes = (median(run[position] for run in theirs) for position in (0, 1))
    return (
        f"{line}; PyPSA {their_seconds:.1f} s, {their_megabytes:,.0f} MB, {theirs[0][3].splitlines()[-1]}; "
        f"{seconds / their_seconds:.2f} of its time, {megabytes / their_megabytes:.2f} of its memory"
    )


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder with {SAMPLE}, {PERIODS} and {YEAR}")
    parser.add_argument(
        "--only", nargs="+", choices=["sample", "periods", "year"], default=["sample", "periods", "year"]
    )
    parser.add_argument(
        "--cap", type=float, default=AN_HOUR, help="seconds after which PyPSA is stopped; 0 leaves it out"
    )
    given = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as folder:
        for job in given.only:
            if job == "year":
                write_whole_year(given.data, path := Path(folder) / "whole-year.nc")
                print(compare(path, 1e-3, 1, given.cap), flush=True)
            else:
                network = given.data.resolve() / (SAMPLE if job == "sample" else PERIODS)
                print(compare(network, 1e-6, REPEATS, given.cap), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
