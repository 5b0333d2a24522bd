"""PyPSA's side of a comparison: read, optimise by its fastest documented route, write."""

import argparse
import sys

import pandas as pd
import pypsa


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("load_scale", type=float)
    parser.add_argument("gap", type=float)
    parser.add_argument("result")
    parser.add_argument("--outages", nargs="*", help="the lines that may fail")
    parser.add_argument("--snapshots", nargs=2, type=int, help="the first position, and the one after the last")
    parser.add_argument("--window", nargs=2, type=int, help="the snapshots that a window keeps, and its overlap")
    return parser.parse_args()


if __name__ == "__main__":
    given = arguments()
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network(given.network)
    if given.snapshots:
        network.set_snapshots(network.snapshots[slice(*given.snapshots)])
    network.loads["p_set"] *= given.load_scale
    network.loads_t.p_set *= given.load_scale
    keys = {"io_api": "direct", "solver_options": {"threads": 1, "mip_rel_gap": given.gap, "output_flag": False}}
    if given.outages:
        branches = [("Line" if name in network.lines.index else "Transformer", name) for name in given.outages]
        failing = pd.MultiIndex.from_tuples(branches)
        _, condition = network.optimize.optimize_security_constrained(branch_outages=failing, **keys)
    elif given.window:
        kept, overlap = given.window
        network.storage_units["cyclic_state_of_charge"] = False  # or no window would hand on its energy
        network.optimize.optimize_with_rolling_horizon(
            horizon=kept + overlap, overlap=overlap, include_objective_constant=False, **keys
        )
        condition = network.model.termination_condition
    else:
        _, condition = network.optimize(include_objective_constant=False, **keys)
    if condition != "optimal":
        sys.exit(f"PyPSA ended with: {condition}")
    network.export_to_netcdf(given.result)
    print(network.objective, network.model.solver_model.getRunTime())
