"""Numbers that are easy to read in a failing case."""


def readable(value: float, digits: int = 4) -> float:
    """The nearest number with that many significant digits."""
    return float(f"{value:.{digits}g}") + 0.0
