"""Intervals and costs give just what exact fractions give: no less, and hardly more."""

import gc
import operator
from decimal import Decimal
from fractions import Fraction
from itertools import combinations_with_replacement, product

import numpy as np
import pytest

from opf_verify.case import Cost
from opf_verify.certificate import checker
from opf_verify.certificate.checker import NIL, UNIT, Phasor, Range
from tests.certificate.genuine import KINKED, assert_rejected

ENDS = [Decimal(each) for each in ("-7", "-0.3", "0", "0.7", "3")]
RANGES = [NIL, UNIT, *(Range(*ends) for ends in combinations_with_replacement(ENDS, 2))]
LAST_DIGIT = Fraction(1, 10**36)


@pytest.fixture(autouse=True)
def _exactly():
    with checker.exactly():
        yield


def ends(within):
    return [Fraction(within.low), Fraction(within.high)]


def assert_hull(found, values, slack=0):
    low, high = ends(found)
    assert min(values) - slack <= low <= min(values)
    assert max(values) <= high <= max(values) + slack


def squares(within):
    return [x * x for x in ends(within)] + [0] * (within.low <= 0 <= within.high)


def test_each_operation_gives_the_hull_of_its_values():
    for one, other in product(RANGES, repeat=2):
        pairs = list(product(ends(one), ends(other)))
        for operation in (operator.add, operator.sub, operator.mul):
            values = [operation(*pair) for pair in pairs]
            assert_hull(operation(one, other), values)
            assert_hull(checker.as_range(operation(*map(checker.as_number, (one, other)))), values)
        if other.low > 0 or other.high < 0:
            assert_hull(one / other, [a / b for a, b in pairs], LAST_DIGIT)
        else:
            message = "a division by a range that is not positive or negative"
            assert_rejected(message, operator.truediv, one, other)
        assert checker.least_times(checker.as_number(one), other) == min(a * b for a, b in pairs)
        assert_hull(one.squared(), squares(one))
        assert_hull(
            Phasor(one, other).squared(), [a + b for a in squares(one) for b in squares(other)]
        )


@pytest.mark.parametrize("value", ["0.5", "2", "3", "1e-30"])
def test_a_square_root_is_strictly_enclosed(value):
    low, high = ends(Range(Decimal(value), Decimal(value)).sqrt())
    assert low**2 < Fraction(value) < high**2 < low**2 * (1 + LAST_DIGIT)
    assert Range(Decimal(0), checker.INFINITY).sqrt() == Range(Decimal(0), checker.INFINITY)
    assert checker.root(Decimal(0)) == 0


def test_an_overflow_is_a_rejection():
    assert_rejected(
        "a number grows too large",
        operator.truediv,
        Range(*[Decimal("1e999")] * 2),
        checker.point(1e-9),
    )


def test_garbage_collection_is_left_as_it_was_found():
    for was_on in (True, False):
        (gc.enable if was_on else gc.disable)()
        with checker.exactly():
            assert not gc.isenabled()
        assert gc.isenabled() == was_on


@pytest.mark.parametrize("value", [True, "1", None, 1.1e100, -(10**400), float("nan")])
def test_only_moderate_numbers_are_read(value):
    assert_rejected("a number is bad or too large", checker.number, value)
    assert_rejected("a number is bad or too large", checker.table_of, [[1, value]], 2)
    assert_rejected("an index or a count is out of range", checker.whole, value, 0, 9)
    assert list(checker.table_of([[-1e100, 0.1]], 2)) == [(checker.number(-1e100), Decimal("0.1"))]


def test_a_whole_number_may_be_written_with_a_point():
    assert [checker.whole(each, 2, 4) for each in (2.0, 3)] == [2, 3]
    for value in (1, 2.5, 4):
        assert_rejected("an index or a count is out of range", checker.whole, value, 2, 4)
    for rows in ([[1]], [[1, 2, 3]], ["ab"]):
        assert_rejected("a row is not a list of 2 numbers", checker.table_of, rows, 2)


def read(cost):
    points = [each for pair in cost.points for each in pair]
    return checker.read_cost([cost.constant, cost.linear, cost.quadratic, *points])


THIRDS = Cost(points=[(-3.0, 1.0), (0.0, 0.0), (3.0, 2.0)])


@pytest.mark.parametrize("ratio", [None, 0.0, -0.4, 3.0])
@pytest.mark.parametrize("cost", [KINKED, THIRDS, Cost(1, -2, 0.5), Cost(1, -2)])
def test_a_cost_is_bounded_by_its_least_and_no_higher(cost, ratio):
    """`ratio` adds a second cost, of that multiple of x."""
    exact = read(cost) if ratio is None else read(cost).plus(read(KINKED), checker.number(ratio))
    for low, high in [(-4.0, 4.0), (0.2, 0.3), (0.5, 3.0), (-3.0, -2.0)]:
        xs = np.append(
            np.linspace(low, high, 301),
            np.clip([0, 0.1, 0.4, -0.25, -1, 0.1 / 3, 0.4 / 3], low, high),
        )
        values = np.array([cost.of(x) + (0 if ratio is None else KINKED.of(ratio * x)) for x in xs])
        for weight, price in [(1, 0), (2, -7), (2, 1.5), (0.5, -9), (0, 1)]:
            least = exact.least(*map(checker.number, (weight, price)), checker.between(low, high))
            assert -1e-12 <= (weight * values + price * xs).min() - float(least) < 1e-3
        found = exact.over(checker.point(high))
        assert ends(found) == pytest.approx([values[300]] * 2, rel=1e-12)


def test_a_slope_that_never_ends_is_rounded_against_the_proof():
    for x, value in [(-2.0, Fraction(2, 3)), (1.0, Fraction(2, 3))]:
        at = checker.point(x)
        assert read(THIRDS).over(at).low < value < read(THIRDS).over(at).high
        assert read(THIRDS).least(Decimal(1), Decimal(0), at) < value
    assert read(Cost(0, 0, 3)).least(Decimal(1), Decimal(2), checker.between(-1, 1)) < Fraction(
        -1, 3
    )


def test_the_work_of_adding_two_costs_is_limited(monkeypatch):
    cost = read(KINKED)
    monkeypatch.setattr(checker, "MAX_ITEMS", 9)
    assert cost.plus(cost, Decimal(1)).constant == Decimal("0.2")
    monkeypatch.setattr(checker, "MAX_ITEMS", 8)
    assert_rejected("two costs have too many points", cost.plus, cost, Decimal(1))


def test_a_number_is_read_as_the_decimal_that_it_prints_as():
    checker.shortest.cache_clear()
    assert [str(checker.number(each)) for each in (0.1, -0.0, 3)] == ["0.1", "0.0", "3.0"]
