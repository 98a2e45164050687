"""A claim about a balanced feeder, as the subject of the rule."""
