"""Runs of many claims or scenarios: one summary, one report, and no work lost to a kill."""
