"""From the powers that a study reports to the shares of a claim."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from opf_verify.case import Case, User
from opf_verify.errors import InputError
from opf_verify.result import Figure
from opf_verify.tolerances.readers import SHARE_ROUNDING


class Taken(NamedTuple):
    """What a user draws from the network."""

    p_mw: float
    q_mvar: float


def resolution_of(number: float) -> float:
    return number.resolution if isinstance(number, Figure) else 0.0


def printed_sum(numbers: Iterable[float]) -> float:
    """A sum, as uncertain as all its terms together."""
    terms = list(numbers)
    resolution = math.fsum(map(resolution_of, terms))
    return Figure(math.fsum(terms), resolution) if resolution else math.fsum(terms)


def share_of(given: float, asked: float) -> float:
    """`given` / `asked`, which is exactly 0 or 1 where it is that as far as it was printed."""
    share, resolution = given / asked, resolution_of(given) / abs(asked)
    nearest = int(share > 0.5)
    if abs(share - nearest) <= resolution / 2 + SHARE_ROUNDING:
        return nearest
    return Figure(share, resolution) if resolution else share


def served_share(user: User, taken: Taken) -> float:
    """P served / P asked, or the same of Q for a user with no P."""
    if user.kind != "levels" and user.p_mw:
        return share_of(taken.p_mw, user.p_mw)
    if user.kind != "levels" and abs(taken.p_mw) <= SHARE_ROUNDING:
        return share_of(taken.q_mvar, user.q_mvar) if user.q_mvar else 1
    raise InputError(
        f"takes {taken.p_mw:g} MW in the claim, which is no share of what it asks in the case; "
        "check that the claim is about this case",
        component="user",
        ids=[user.id],
    )


def decisions(case: Case, taken: Mapping[str, Taken]) -> tuple[dict[str, float], dict[str, float]]:
    """The share and the Q of every user. One that the solved network lacks takes nothing."""
    known = {user.id for user in case.users}
    if strangers := [name for name, power in taken.items() if name not in known and any(power)]:
        raise InputError(
            "takes power in the claim and is not in the case; a solved network is a claim about "
            "the case read from that network before it was solved",
            component="user",
            ids=strangers,
        )
    powers = {user.id: taken.get(user.id, Taken(0.0, 0.0)) for user in case.users}
    return (
        {user.id: served_share(user, powers[user.id]) for user in case.users},
        {name: power.q_mvar for name, power in powers.items()},
    )
