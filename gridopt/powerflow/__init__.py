"""Power flow: PTDF and LODF on DC, and Newton's method on AC.

The AC solver is our own because no maintained engine takes a UPFC's series source into its equations. A search also
needs one design solved in well under a millisecond, where those engines take ten or more.
"""
