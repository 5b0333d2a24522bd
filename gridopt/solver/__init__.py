"""The only code that touches a solver: options, status, bounds, warm starts and re-solves."""
