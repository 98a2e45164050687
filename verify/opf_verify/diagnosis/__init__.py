"""Common mistakes in power flow studies and solvers, and how to make each one on purpose."""
