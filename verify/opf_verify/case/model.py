"""A feeder as engineers describe it: MW, MVAr and MVA, with impedances and voltages per unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from opf_verify.case.grid import Grid
    from opf_verify.case.plan import UserArrays

UserKind = Literal["discrete", "continuous", "box", "fixed", "levels"]
# The kinds whose share lies in a range, so that their choices cannot be listed.
RANGED_KINDS = ("continuous", "box")


@dataclass(frozen=True, slots=True)
class Cost:
    """constant + linear·P + quadratic·P², for the P MW that a source supplies."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0

    def of(self, supply_mw: float) -> float:
        return self.constant + (self.linear + self.quadratic * supply_mw) * supply_mw


@dataclass(frozen=True, slots=True)
class Source:
    """The fixed-voltage root of one tree."""

    bus: str
    v_pu: float = 1.0
    cost: Cost = Cost()
    angle_deg: float = 0.0


@dataclass(frozen=True, slots=True)
class Bus:
    """At 1 pu the shunt draws `shunt_mw` and injects `shunt_mvar`. A source's bus has no limits."""

    id: str
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    base_kv: float | None = None
    name: str | None = None


@dataclass(frozen=True, slots=True)
class Line:
    """MATPOWER's branch: an ideal tap at the from end, then a π with (g + ib)/2 at each side.

    Both limits hold at both terminals; `i_max_to_pu` replaces `i_max_pu` at the to end.
    """

    from_bus: str
    to_bus: str
    r_pu: float
    x_pu: float
    s_max_mva: float | None = None
    i_max_pu: float | None = None
    b_pu: float = 0.0
    g_pu: float = 0.0
    tap: float = 1.0
    shift_deg: float = 0.0
    i_max_to_pu: float | None = None
    id: str | None = None

    @property
    def label(self) -> str:
        """The name under which results and messages list this line."""
        return self.id or f"{self.from_bus}-{self.to_bus}"

    @property
    def current_limits(self) -> tuple[float | None, float | None]:
        """The current limits at the from end and at the to end."""
        return self.i_max_pu, self.i_max_pu if self.i_max_to_pu is None else self.i_max_to_pu


@dataclass(frozen=True, slots=True)
class Level:
    """One of the demands that a `levels` user may take, and what taking it costs."""

    p_mw: float
    q_mvar: float = 0.0
    cost: float = 0.0


@dataclass(frozen=True, slots=True)
class User:
    """A demand. Serving a share of it costs shed_cost × (1 − share)^cost_exponent."""

    id: str
    bus: str
    kind: UserKind = "discrete"
    p_mw: float = 0.0
    q_mvar: float = 0.0
    shed_cost: float = 0.0
    min_share: float = 0.0
    cost_exponent: int = 1
    p_min_mw: float = 0.0
    q_min_mvar: float | None = None
    levels: Sequence[Level] = ()
    name: str | None = None

    @property
    def lowest_share(self) -> float:
        """The least share that this user may be served (not for `levels` users)."""
        if self.kind == "box":
            return self.p_min_mw / self.p_mw
        return 1.0 if self.kind == "fixed" else self.min_share

    @property
    def lowest_q_mvar(self) -> float:
        """The lower end of a `box` user's reactive range: by default 0, or q_mvar if less."""
        return min(0.0, self.q_mvar) if self.q_min_mvar is None else self.q_min_mvar


# The fields that each kind of user takes, besides id, bus, kind and name.
USER_FIELDS: dict[str, tuple[str, ...]] = {
    "discrete": ("p_mw", "q_mvar", "shed_cost"),
    "continuous": ("p_mw", "q_mvar", "shed_cost", "min_share", "cost_exponent"),
    "box": ("p_mw", "q_mvar", "shed_cost", "p_min_mw", "q_min_mvar", "cost_exponent"),
    "fixed": ("p_mw", "q_mvar", "shed_cost"),
    "levels": ("levels",),
}


@dataclass(frozen=True, kw_only=True)
class Case:
    """A radial network and its users. Making one validates it, so every Case is well formed.

    `notes` says what was assumed on the way in from another format.
    """

    sources: Sequence[Source]
    buses: Sequence[Bus]
    lines: Sequence[Line]
    users: Sequence[User] = ()
    base_mva: float = 1.0
    name: str = ""
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        from opf_verify.case.validation import validate

        for table in ("sources", "buses", "lines", "users", "notes"):
            object.__setattr__(self, table, tuple(getattr(self, table)))
        validate(self)
        _ = self.grid  # building it finds loops and islands

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus.id: index for index, bus in enumerate(self.buses)}

    @cached_property
    def grid(self) -> "Grid":
        """The trees, oriented away from the sources."""
        from opf_verify.case.grid import build_grid

        return build_grid(self)

    @cached_property
    def user_arrays(self) -> "UserArrays":
        """The users as columns, in the order of `users`."""
        from opf_verify.case.plan import UserArrays

        return UserArrays.of(self)

    def with_voltage_limits(self, v_min: float | None, v_max: float | None) -> "Case":
        """This case with new magnitude limits at every bus but the sources; None keeps a limit."""
        given = {"v_min_pu": v_min, "v_max_pu": v_max}
        limits = {key: value for key, value in given.items() if value is not None}
        if not limits:
            return self
        roots = {source.bus for source in self.sources}
        buses = [
            bus if bus.id in roots else replace(bus, **limits)  # type: ignore[arg-type]
            for bus in self.buses
        ]
        return replace(self, buses=buses)


def has_ranged_users(case: Case) -> bool:
    return any(user.kind in RANGED_KINDS for user in case.users)
