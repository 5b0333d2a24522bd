"""Builds and solves the operation of some snapshots with given assets: its cost, a bound and its sensitivities."""
