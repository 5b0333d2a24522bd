"""Private. The only code that builds linopy's objects from bare arrays; docs/benchmarks.md shows what that saves.

- `terms` holds a linear expression as arrays.
- `shortcuts` lets linopy's operators work on those arrays, so that the blocks need not know of them.
- `rows` adds the rows that are generated during a solve.
"""
