"""From the powers that a study reports to the shares of a claim."""

import math
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from opf_verify.case import Case, User
from opf_verify.errors import InputError
from opf_verify.result import Figure
from opf_verify.tolerances.formats import SHARE_ROUNDING


class Taken(NamedTuple):
    """What a user draws from the network."""

    p_mw: float
    q_mvar: float


def check_energised(case: Case, energised: Container[str]) -> None:
    if dead := [bus.id for bus in case.buses if bus.id not in energised]:
        raise InputError(
            "is energised in the case and not in the claim, so the two are different networks; "
            "give the case with the claim's switching state",
            component="bus",
            ids=dead,
        )


def printed_sum(numbers: Iterable[float]) -> float:
    """A sum, as uncertain as all its terms together."""
    terms = list(numbers)
    resolution = math.fsum(term.resolution for term in terms if isinstance(term, Figure))
    return Figure(math.fsum(terms), resolution) if resolution else math.fsum(terms)


def share_of(given: float, asked: float) -> float:
    """`given` / `asked`, as finely as `given` was printed."""
    share = given / asked
    if abs(share - (nearest := int(share > 0.5))) <= SHARE_ROUNDING:
        return nearest
    return Figure(share, given.resolution / abs(asked)) if isinstance(given, Figure) else share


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
