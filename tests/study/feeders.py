"""A small feeder for the tests, with limits that bind at a few hundred residential users."""

from opf_verify.case import Bus, Case, Line, Source


def small_feeder(rating_mva=1.5):
    ends = [("0", "1"), ("1", "2"), ("1", "3"), ("3", "4")]
    return Case(
        name="small",
        base_mva=2.0,
        sources=[Source("0")],
        buses=[Bus(str(number)) for number in range(5)],
        lines=[Line(a, b, 0.01, 0.02, s_max_mva=rating_mva) for a, b in ends],
    )
