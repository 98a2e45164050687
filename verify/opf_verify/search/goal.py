"""What a search is asked for, and how it learns that its time is up."""

from dataclasses import dataclass


class OutOfTime(Exception):
    pass


@dataclass(frozen=True)
class Goal:
    gap: float
    deadline: float
    stop_at_bound: float
    stop_below: float
