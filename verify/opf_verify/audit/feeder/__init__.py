"""A claim about a feeder, balanced or three-phase, in the form that the rule judges."""
