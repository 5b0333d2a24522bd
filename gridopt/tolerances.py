"""The tolerances that several modules share."""

# A value this close to an integer is one.
INTEGRALITY = 1e-6
# A flow below this (MW) is zero: its direction is open, and its reactance has no effect.
ZERO_FLOW = 1e-6
# A flow may pass its limit by this much (MW) before the limit gets a row.
OVERLOAD_TOLERANCE = 1e-6
# A PTDF below this is round-off, and HiGHS would drop it.
NEGLIGIBLE_FACTOR = 1e-9
# Computed bounds on flows are widened by this (MW), so that round-off cuts off nothing.
FLOW_BOUND_MARGIN = 1e-3
