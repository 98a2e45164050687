"""Plans and a lower bound for three-phase feeders."""
