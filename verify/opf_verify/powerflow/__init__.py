"""AC solutions of a plan, and interval arithmetic that shows where there is none."""
