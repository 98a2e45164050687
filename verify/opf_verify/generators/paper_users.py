"""The random users of the paper's evaluation, on any feeder."""

from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

from opf_verify.errors import InputError, listed, shown

if TYPE_CHECKING:
    from opf_verify.case import Case, User

# Costs Correlated with demand or Uncorrelated; users Residential, Mixed or Industrial.
SCENARIOS = ("CR", "UR", "CM", "UM", "CI", "UI")

# The paper gives neither; these are the values in its authors' simulation.
DEFAULT_ANGLES_DEG = (0.0, 72.0)
DEFAULT_V_MIN, DEFAULT_V_MAX = 0.9, 1.1

MAX_SEED = 2**32 - 1

_RESIDENTIAL_KVA = (0.5, 5.0)
_INDUSTRIAL_KVA = (300.0, 1000.0)
_MOST_INDUSTRIAL_SHARE = 0.2


def generate(
    feeder: "Case",
    scenario: str,
    users: int,
    seed: int = 0,
    *,
    angles_deg: tuple[float, float] = DEFAULT_ANGLES_DEG,
    v_min: float = DEFAULT_V_MIN,
    v_max: float = DEFAULT_V_MAX,
    demand_scale: float = 1.0,
) -> "Case":
    """`feeder` with its own users replaced by `users` random on/off ones.

    Shedding a user costs its demand in kVA, squared (C), or a random amount up to the largest
    demand of its type in kVA (U). `demand_scale` multiplies every demand: at 3500 / `users` the
    feeder carries what it does with 3,500 users. Positive angles lag.
    """
    _check(scenario, users, seed, angles_deg, demand_scale)
    network = replace(feeder, users=()).with_voltage_limits(v_min, v_max)
    drawn, industrial = _draw(network, scenario, users, seed, angles_deg, demand_scale)
    notes = [
        f"Scenario {scenario}, seed {seed}: {users - industrial} residential and {industrial} "
        f"industrial users" + (f", demands scaled by {demand_scale:g}" * (demand_scale != 1)),
        f"Load angles from {angles_deg[0]:g}° to {angles_deg[1]:g}°; "
        f"voltages from {v_min:g} to {v_max:g} pu, in place of the feeder's own",
    ]
    if feeder.users:
        notes.append(f"Users of the feeder's own that were removed: {len(feeder.users)}")
    name = f"{feeder.name[:400]} {scenario} {users} seed {seed}".strip()
    return replace(network, users=drawn, name=name, notes=(*feeder.notes, *notes))


def _draw(
    network: "Case",
    scenario: str,
    count: int,
    seed: int,
    angles_deg: tuple[float, float],
    scale: float,
) -> tuple[list["User"], int]:
    """The users, and how many of them are industrial. A seed fixes that fraction at every size."""
    import numpy as np

    from opf_verify.case import User

    roots = {source.bus for source in network.sources}
    buses = [bus.id for bus in network.buses if bus.id not in roots]
    if not buses:
        raise InputError("has no bus but its source, so there is nowhere to put users")
    random = np.random.Generator(np.random.PCG64(seed)).random
    mixed = int(random() * _MOST_INDUSTRIAL_SHARE * count)
    industrial = {"R": 0, "M": mixed, "I": count}[scenario[1]]
    place, size, angle, price = random((count, 4)).T
    is_industrial = np.arange(count)[:, None] < industrial
    least, most = scale * np.where(is_industrial, _INDUSTRIAL_KVA, _RESIDENTIAL_KVA).T
    kva = least + (most - least) * size
    cost = kva**2 if scenario[0] == "C" else most * price
    radians = np.radians(angles_deg[0] + (angles_deg[1] - angles_deg[0]) * angle)
    p_mw, q_mvar = kva / 1000 * np.cos(radians), kva / 1000 * np.sin(radians)
    columns = (place * len(buses)).astype(int), p_mw, q_mvar, cost
    rows = enumerate(zip(*(column.tolist() for column in columns), strict=True))
    return [User(f"u{k}", buses[at], "discrete", p, q, f) for k, (at, p, q, f) in rows], industrial


def _check(
    scenario: str, users: int, seed: int, angles_deg: tuple[float, float], demand_scale: float
) -> None:
    from opf_verify.case.validation import MAX_USERS

    if scenario not in SCENARIOS:
        raise InputError(f"is {shown(scenario)}; use one of {listed(SCENARIOS)}", field="scenario")
    check_count("users", users, 1, MAX_USERS)
    check_count("seed", seed, 0, MAX_SEED)
    if not -90 <= angles_deg[0] <= angles_deg[1] <= 90:
        remedy = "give the lower and then the upper, in degrees from -90 to 90"
        raise InputError(f"are {angles_deg[0]:g} and {angles_deg[1]:g}; {remedy}", field="angles")
    if not 1e-9 <= demand_scale <= 1e9:
        raise InputError(f"is {demand_scale}; give 1e-9 to 1e9", field="demand_scale")


def check_count(field: str, value: int, least: int, most: int) -> None:
    if not (isinstance(value, Integral) and least <= value <= most):
        remedy = f"give a whole number from {least} to {most:,}"
        raise InputError(f"is {shown(value)}; {remedy}", field=field)
