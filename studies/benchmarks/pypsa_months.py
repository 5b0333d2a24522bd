"""PyPSA's side of the year-long comparisons: a plain dispatch in twelve parts.

Usage: pypsa_months.py NETWORK [SHEDDING_PRICE]
"""

import sys

import pypsa

if __name__ == "__main__":
    pypsa.options.general.allow_network_requests = False
    network, total = pypsa.Network(sys.argv[1]), 0.0
    if len(sys.argv) > 2:
        with_load, price = sorted(set(network.loads.bus)), float(sys.argv[2])
        network.add("Generator", with_load, suffix=" shedding", bus=with_load, p_nom=1e6, marginal_cost=price)
    keys = {"io_api": "direct", "solver_options": {"threads": 1, "output_flag": False}}
    length = -(-network.snapshots.size // 12)
    for start in range(0, network.snapshots.size, length):
        part = network.snapshots[start : start + length]
        _, condition = network.optimize(part, include_objective_constant=False, **keys)
        if condition != "optimal":
            sys.exit(f"PyPSA ended with: {condition}")
        total += network.objective
    print(total)
