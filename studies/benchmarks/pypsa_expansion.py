"""PyPSA's side of the expansion benchmark: `optimize()` on one thread of HiGHS.

Usage: python pypsa_expansion.py NETWORK SECONDS. It prints the objective, or that it was stopped after those seconds.
"""

import logging
import os
import sys
import threading

import pypsa

logging.disable(logging.WARNING)
pypsa.options.general.allow_network_requests = False


def stop() -> None:
    print("stopped unsolved", flush=True)
    os._exit(0)


timer = threading.Timer(float(sys.argv[2]), stop)
timer.daemon = True
timer.start()
network = pypsa.Network(sys.argv[1])
status = network.optimize(
    multi_investment_periods=network.has_periods,
    include_objective_constant=False,
    io_api="direct",
    solver_options={"threads": 1, "output_flag": False},
)
assert status == ("ok", "optimal"), status
print(f"cost {network.objective:,.0f}")
