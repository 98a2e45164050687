"""Random feeders, Hypothesis strategies, the paper's users, and shrinking."""
