"""Locally optimal plans on the true AC equations. Nothing here is trusted: a power flow judges."""
