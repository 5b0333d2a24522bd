"""Branch and cut for MILPs in which many units share a few rows, as in unit commitment. HiGHS solves the LPs.

It folds identical units, cuts the root, and seeks a solution near the root's. It then fixes what no cheaper solution
can move, and branches on the rest. `search` does that for a MILP in arrays, and `live` for a model with lazy rows.
"""
