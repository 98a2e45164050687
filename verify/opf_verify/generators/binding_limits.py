"""Place limits and costs where a small mistake changes the answer.

One limit is slightly tighter than the best choice needs, which catches a solver that is too lax.
Others are slightly looser than the new best choice needs, which catches one that is too strict.
"""

from dataclasses import replace
from random import Random
from typing import NamedTuple

from opf_verify.case import Case
from opf_verify.errors import InputError
from opf_verify.generators.choices import (
    SOURCE_LIMIT_KINDS,
    Place,
    evaluated_choices,
    readings,
    with_limits,
)
from opf_verify.generators.features import Features
from opf_verify.generators.numbers import readable
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.tolerances.conformance import CHOICE_CLEARANCE, SMALLEST_RATING_PU

_KINDS_OF_FEATURE = {
    "power-limits": ("power",),
    "current-limits": ("current",),
    "source-limits": SOURCE_LIMIT_KINDS,
}
# Mostly just over 1%, the usual promise.
_CLOSE_GAPS = [(0.001, 0.01), *[(0.011, 0.015)] * 4, (0.02, 0.15)]


class _Choice(NamedTuple):
    evaluation: Evaluation
    reading: dict[Place, float]


def with_binding_limits(case: Case, random: Random, features: Features) -> Case | None:
    """`case` with limits that bind. None if this feeder does not lend itself to them."""
    choices = []
    for evaluation in evaluated_choices(case):
        if evaluation is None:
            return None
        choices.append(_Choice(evaluation, readings(evaluation)))
    choices.sort(key=lambda choice: choice.evaluation.objective)
    setter = _LimitSetter(case, choices, random, features)
    priced = any(source.cost.linear or source.cost.quadratic for source in case.sources)
    if priced and random.random() < 0.25:
        setter.fit_around(choices)  # every choice fits, and costs alone decide
    else:
        if random.random() < 0.5:
            setter.cut_best(deeply=True)
        tempting = setter.left[:1]
        if random.random() < 0.85:
            setter.cut_best(deeply=False)
        setter.fit_around([*tempting, *setter.left[:1]] or choices[:1])
    if "shed-costs" in features and (len(setter.left) == len(choices) or random.random() < 0.5):
        case = _with_close_call(case, setter.left, random)
    try:
        case = with_limits(case, setter.limits)
    except InputError:  # a bus's two voltage limits have crossed
        return None
    return _with_to_end_limits(case, random) if "taps" in features else case


def _inward(place: Place) -> float:
    """The direction in which a limit gets tighter."""
    return 1.0 if place[0].endswith("_min") else -1.0


class _LimitSetter:
    """`left` holds the choices that keep the limits set so far, cheapest first."""

    def __init__(
        self, case: Case, choices: list[_Choice], random: Random, features: Features
    ) -> None:
        self.left, self.random = choices, random
        self.limits: dict[Place, float] = {}
        kinds = {
            "v_min",
            "v_max",
            *(kind for name in features for kind in _KINDS_OF_FEATURE.get(name, ())),
        }
        self.places = [place for place in choices[0].reading if place[0] in kinds]
        self.v_source = case.sources[0].v_pu
        self.may_be_infeasible = "fixed" in features and random.random() < 0.3
        self.keeps_a2 = "any-voltage" not in features

    def margin(self, place: Place, value: float) -> float:
        """From 3 to 100 clearances: close, but far outside any solver's tolerance."""
        widest = 12 if place[0] in ("v_min", "v_max") else 33 * min(abs(value), 1.0)
        return 3 * CHOICE_CLEARANCE * max(value, 1.0) * float(widest ** self.random.random())

    def usable(self, place: Place, limit: float) -> bool:
        if place[0] in ("power", "current"):
            return limit > 1.01 * SMALLEST_RATING_PU
        if place[0] in SOURCE_LIMIT_KINDS:
            return abs(limit) > SMALLEST_RATING_PU
        outside = (self.v_source - limit) * _inward(place)
        return not self.keeps_a2 or outside > 10 * CHOICE_CLEARANCE

    def keeping(self, place: Place, limit: float) -> list[_Choice]:
        return [each for each in self.left if (each.reading[place] - limit) * _inward(place) > 0]

    def cut_best(self, *, deeply: bool) -> None:
        """Set one limit that the best choice breaks."""
        options: dict[str, list[tuple[Place, float]]] = {}
        for place in self.places if self.left else ():
            value, inward = self.left[0].reading[place], _inward(place)
            step = self.margin(place, value)
            if deeply:
                idle = self.v_source if place[0] in ("v_min", "v_max") else 0.0
                step = max(step, abs(value - idle) * self.random.uniform(0.15, 0.6))
            limit = readable(value + inward * step, 5)
            if self.usable(place, limit) and (self.may_be_infeasible or self.keeping(place, limit)):
                options.setdefault(place[0], []).append((place, limit))
        if options:
            place, limit = self.random.choice(self.random.choice(list(options.values())))
            self.limits[place], self.left = limit, self.keeping(place, limit)

    def fit_around(self, kept: list[_Choice]) -> None:
        """Set the other limits so that the `kept` choices keep them, some only just."""
        for place in self.places:
            if place in self.limits:
                continue
            inward, is_voltage = _inward(place), place[0] in ("v_min", "v_max")
            value = inward * min(inward * each.reading[place] for each in kept)
            limit = readable(value - inward * self.margin(place, value), 5)
            if self.random.random() > 0.3 or not self.usable(place, limit):
                if not is_voltage:
                    continue
                usual = (1 - inward * band for band in (0.05, 0.1, 0.15, 0.2, 0.3))
                limit = readable(next((v for v in usual if (value - v) * inward > 0.002), limit), 5)
            if self.usable(place, limit):
                self.limits[place], self.left = limit, self.keeping(place, limit)


def _with_close_call(case: Case, left: list[_Choice], random: Random) -> Case:
    """Price one user so that the best choices with it and without it cost nearly the same.

    The user that adds most to the losses comes first, so that their cost alone can tip the choice.
    """
    calls = []
    for position, user in enumerate(case.users):
        cheapest = {each.plan.served[position]: each for each, _ in reversed(left)}
        if user.kind == "discrete" and len(cheapest) == 2:
            calls.append((user, cheapest[1], cheapest[0]))
    calls.sort(key=lambda call: call[2].flow.losses_mw - call[1].flow.losses_mw)
    gap = 1 + random.uniform(*random.choice(_CLOSE_GAPS))
    gap = gap if random.random() < 0.25 else 1 / gap
    for user, served, shed in calls:
        cost = readable(served.objective * gap - (shed.objective - user.shed_cost))
        if cost > user.shed_cost / 10:
            priced = replace(user, shed_cost=cost)
            return replace(case, users=[priced if each is user else each for each in case.users])
    return case


def _with_to_end_limits(case: Case, random: Random) -> Case:
    lines = [
        replace(line, i_max_to_pu=readable(line.i_max_pu * random.uniform(0.9, 1.1)))
        if line.tap != 1 and line.i_max_pu is not None and random.random() < 0.5
        else line
        for line in case.lines
    ]
    return replace(case, lines=lines)
