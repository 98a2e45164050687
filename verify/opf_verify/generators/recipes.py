"""Test cases. Hypothesis draws the size, features and seed of each; the seed sets its numbers."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from opf_verify.case import Case
from opf_verify.generators.binding_limits import with_binding_limits
from opf_verify.generators.choices import choice_count, is_clear_cut
from opf_verify.generators.features import DEFAULT_FEATURES, USER_KINDS, Features, features_of
from opf_verify.generators.feeders import random_network
from opf_verify.generators.right_answers import is_settled, optimum
from opf_verify.generators.variants import relabelled

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

Drawn = TypeVar("Drawn")

# Lines and users. Most faults show on small cases, which are also quick to solve and to shrink.
_SMALL = [(lines, users) for lines in (1, 2, 2, 3, 3) for users in (2, 3, 3, 4, 4)]
_LARGE = [(2, 6), (3, 5), (3, 8), (4, 4), (4, 6), (5, 5), (5, 7), (6, 8)]
_MOST_CHOICES = 2**9
_MOST_ATTEMPTS = 200


class Recipe(NamedTuple):
    lines: int
    users: int
    features: Features
    seed: str
    limited: bool = True


def is_fair(case: Case, features: Features) -> bool:
    """Whether a solver that handles `features` can be held to one right answer on `case`."""
    return features_of(case) <= features and is_clear_cut(case) and is_settled(case)


@lru_cache(maxsize=2048)  # several solvers in one test run get the same cases
def recipe_case(recipe: Recipe, name: str) -> Case:
    """The clear-cut case of a recipe. It depends on nothing else, Hypothesis included."""
    random = Random(recipe.seed)
    for _ in range(_MOST_ATTEMPTS):
        network = random_network(random, recipe.lines, recipe.users, recipe.features)
        if choice_count(network) > _MOST_CHOICES:
            recipe = recipe._replace(users=recipe.users - 1)
            continue
        network = replace(
            relabelled(network, random) if random.random() < 0.3 else network, name=name
        )
        case = with_binding_limits(network, random, recipe.features) if recipe.limited else network
        if case is None or not is_fair(case, recipe.features):
            continue
        # A PV unit's reactive limit is no reason for a case to have no answer.
        if not (case.pv_buses and optimum(case).infeasible):
            return case
    raise RuntimeError(f"no clear-cut case for {recipe}")


@lru_cache(maxsize=32)
def recipes(features: Features, count: int, seed: int) -> tuple[Recipe, ...]:
    """`count` recipes within `features`, smallest first, starting with one line and one user."""
    from hypothesis import strategies as st

    kinds = [kind for kind in USER_KINDS if kind in features]
    always = features.intersection(DEFAULT_FEATURES)
    optional = sorted(features - always)
    strategy = st.tuples(
        st.sampled_from(_SMALL + _LARGE),
        st.tuples(*(st.booleans() for _ in optional)),
        st.integers(0, 99),
        st.integers(0, 99),
    )
    found: list[Recipe] = []
    for number, (size, switches, *salt) in enumerate(drawn(strategy, count, seed)):
        used = always.union(name for name, on in zip(optional, switches, strict=True) if on)
        if optional:  # each feature gets its turn, however few the cases
            used |= {optional[number % len(optional)]}
        if used.isdisjoint(kinds):
            used |= {kinds[number % len(kinds)]}
        lines, users = size if found else (1, 1)
        found.append(Recipe(lines, users, used, f"{seed}/{number}/{salt}"))
    return tuple(sorted(found, key=lambda each: (max(each.lines + 1, each.users), each.users)))


def drawn(strategy: "SearchStrategy[Drawn]", count: int, seed: int) -> list[Drawn]:
    """Up to `count` examples of a strategy, whatever Hypothesis profile is loaded."""
    import hypothesis

    examples: list[Drawn] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def collect(example: Drawn) -> None:
        examples.append(example)

    with _no_cache_folder():
        collect()
    return examples[:count]


@contextmanager
def _no_cache_folder() -> Iterator[None]:
    """Even with no database, Hypothesis would leave a .hypothesis folder where the user stands."""
    from hypothesis.configuration import set_hypothesis_home_dir, storage_directory

    home: Any = storage_directory(intent_to_write=False)
    with tempfile.TemporaryDirectory(prefix="opfcert-") as folder:
        set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            set_hypothesis_home_dir(getattr(home, "path", home))  # a plain path in older releases
