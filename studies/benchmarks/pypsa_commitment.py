"""PyPSA's side of the benchmark: read, commit by its fastest documented route, write.

Usage: pypsa_commitment.py NETWORK LOAD_SCALE GAP TIME_LIMIT RESULT.nc
"""

import sys

import pypsa

if __name__ == "__main__":
    folder, load_scale, gap, time_limit, output = sys.argv[1:]
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network(folder)
    network.loads["p_set"] *= float(load_scale)
    network.loads_t.p_set *= float(load_scale)
    options = {"threads": 1, "mip_rel_gap": float(gap), "time_limit": float(time_limit), "output_flag": False}
    _, condition = network.optimize(io_api="direct", solver_options=options, include_objective_constant=False)
    if condition != "optimal":
        sys.exit(f"PyPSA ended with: {condition}")
    network.export_to_netcdf(output)
    print(network.objective)
