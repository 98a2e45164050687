"""Every tolerance of the verifiers and solvers, with its reason, by the area that sets it."""
