"""Talking to a solver: a Python function, a program, or a process that is kept alive."""
