"""Private. The only code that builds linopy's objects from bare arrays, through their public constructors.

- `terms` reads and writes a linear expression as arrays.
- `rows` adds the rows that are generated during a solve.
- `joined` copies several models into one.
"""
