"""Searches that know no grid. Each reports its incumbent and its bound in an `Outcome`."""
