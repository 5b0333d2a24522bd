"""PyPSA's side of a comparison: read, optimise by its fastest documented route, write.

Usage: pypsa_side.py NETWORK LOAD_SCALE GAP RESULT.nc [LINE that may fail ...]
"""

import sys

import pandas as pd
import pypsa

if __name__ == "__main__":
    source, load_scale, gap, output, *outages = sys.argv[1:]
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network(source)
    network.loads["p_set"] *= float(load_scale)
    network.loads_t.p_set *= float(load_scale)
    keys = {"io_api": "direct", "solver_options": {"threads": 1, "mip_rel_gap": float(gap), "output_flag": False}}
    if outages:
        branches = [("Line" if name in network.lines.index else "Transformer", name) for name in outages]
        failing = pd.MultiIndex.from_tuples(branches)
        _, condition = network.optimize.optimize_security_constrained(branch_outages=failing, **keys)
    else:
        _, condition = network.optimize(include_objective_constant=False, **keys)
    if condition != "optimal":
        sys.exit(f"PyPSA ended with: {condition}")
    network.export_to_netcdf(output)
    print(network.objective, network.model.solver_model.getRunTime())
