"""AC power flow.

The solver is our own because no maintained engine takes a UPFC's series source into its equations, and a search needs
one design solved in well under a millisecond, where they take ten or more.
"""
