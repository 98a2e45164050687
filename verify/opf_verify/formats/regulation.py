"""Generators that hold a voltage, where no power flow could tell their reactive powers apart."""

from collections.abc import Iterable
from dataclasses import replace

from opf_verify.case import User
from opf_verify.case.elements import FREE
from opf_verify.formats.draft import Draft


class Nodes:
    """The electrical nodes: sets of buses that are joined with no impedance."""

    def __init__(self, links: Iterable[tuple[str, str]] = ()) -> None:
        self._leader: dict[str, str] = {}
        for one, other in links:
            self.join(one, other)

    def of(self, bus: str) -> str:
        trail = []
        while bus in self._leader:
            trail.append(bus)
            bus = self._leader[bus]
        self._leader.update(dict.fromkeys(trail, bus))
        return bus

    def join(self, one: str, other: str) -> bool:
        """False if the two were one node already."""
        one, other = self.of(one), self.of(other)
        if one != other:
            self._leader[one] = other
        return one != other


def settle_pv_units(draft: Draft) -> None:
    """Leave each node's voltage to its source, or to one bus's units; the others choose their Q."""
    nodes = Nodes(
        (each.from_bus, each.to_bus) for each in draft.lines if each.r_pu == each.x_pu == 0
    )
    holders: dict[str, User | None] = dict.fromkeys(map(nodes.of, draft.sources))
    for position, user in enumerate(draft.users):
        if user.v_set_pu is None:
            continue
        first = holders.setdefault(nodes.of(user.bus), user)
        together = first and first.bus == user.bus and first.q_cost == user.q_cost == FREE
        if first is not user and not together:
            draft.note("Another unit holds their voltage, so their Q is a decision", user.id)
            draft.users[position] = replace(user, v_set_pu=None, yields_at_q_limit=False)


def note_q_limits(draft: Draft) -> None:
    """A file does not say whether its power flow was run with the generators' Q limits."""
    what = "Generators that hold a voltage let it go once they reach a limit of their Q"
    for user in draft.users:
        if user.yields_at_q_limit and (user.q_min_mvar, user.q_max_mvar) != (None, None):
            draft.note.assumed(
                what, user.id, affects=["network"], remedy="--ignore generator-limits"
            )
