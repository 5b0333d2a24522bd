"""A long horizon with storage, ramps or limits on totals, solved in blocks of time that meet at seams.

- `seams` estimates the state at each seam, and what that state is worth, from a short window around it.
- `coarse` does so for storage that is too slow for a short window.
- `blocks` solves each block twice. Free to trade at those prices, it gives a bound. Held to those states, it gives an
  operation that fits its neighbours.
- `relaxation` adds up the bounds, and finds the prices of the totals.
- `refinement` removes the seams that cost the most, until the gap is met.
"""
