"""Flows stay within the emergency ratings after every contingency.

A case is one snapshot with one outage. It is worked out from a solution, outside the model, and a quick search seeks a
corrective action for it. Only a case for which that fails gets rows, and variables for its action.
"""

from gridopt.model.security.limits import Security

__all__ = ["Security"]
