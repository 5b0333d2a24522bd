"""Chooses what to build: Benders decomposition over the snapshots, and the direct MILP that checks it."""
