"""Chooses capacities and a plan over investment periods, as one model or by Benders decomposition."""
