"""Small feeders from watts to gigawatts, on any base, each with a plan that only just fits it."""

from dataclasses import replace

from opf_verify.case import Bus, Case, Cost, Level, Line, Source, User
from tests.audit.phasors import Choice, Network

WHOLE_KINDS = ("discrete", "discrete", "discrete", "fixed", "levels")
ALL_KINDS = (*WHOLE_KINDS, "continuous", "continuous", "box", "dispatchable", "dispatchable")


def feeder_and_plan(draw, kinds):
    """The case's limits lie at what the plan does, or a little beyond; some ratings are 0."""
    scale = 10 ** draw.uniform(-6, 3)
    base = scale * 10 ** draw.uniform(-2, 3) if draw.random() < 0.8 else 1.0
    count = draw.randint(2, 6)
    prices = [10 ** draw.uniform(-6, 9) for _ in range(3)]  # few, so that costs tie
    users = [
        _user(
            draw, f"u{k}", draw.randrange(1, count), draw.choice(kinds), scale, draw.choice(prices)
        )
        for k in range(draw.randint(1, 5))
    ]
    price = draw.choice([0, 0, *prices]) / scale
    case = Case(
        base_mva=base,
        sources=[
            Source("0", draw.choice([1.0, 1.02]), Cost(0, price, draw.choice([0, price / scale])))
        ],
        buses=[Bus(str(k), shunt_mvar=draw.choice([0] * 5 + [0.1 * scale])) for k in range(count)],
        lines=[_line(draw, k, base / scale) for k in range(1, count)],
        users=users,
    )
    choice = _choice(draw, case)
    if kinds is ALL_KINDS:
        case, choice = _with_voltage_control(draw, case, choice, scale)
    return _with_limits(draw, case, Network(case).figures(choice)), choice


def _line(draw, bus, per_unit):
    ends = [str(draw.randrange(bus)), str(bus)][:: draw.choice([1, 1, -1])]
    r_pu, x_pu = (per_unit * 10 ** draw.uniform(-3.5, -2) for _ in range(2))
    extras = draw.choice([{}] * 6 + [{"b_pu": 0.05 / per_unit}, {"tap": 0.975}])
    return Line(*ends, r_pu, x_pu, **extras)


def _user(draw, name, bus, kind, scale, price):
    p_mw = float(f"{scale * 10 ** draw.uniform(-2, 0):.{draw.choice([1, 3, 17])}g}")
    q_mvar = p_mw * draw.choice([0, 0.5, draw.random()])
    if kind == "levels":
        levels = [Level(p_mw * n / 2, q_mvar * n / 2, price * (2 - n)) for n in range(3)]
        return User(name, str(bus), kind, levels=levels)
    if kind == "dispatchable":
        reactive = draw.choice(
            [{"q_per_p": 0.3}, {"q_min_mvar": -p_mw / 2, "q_max_mvar": p_mw / 2}]
        )
        most, cost = draw.choice([0, p_mw]), Cost(0, -price / p_mw)
        return User(name, str(bus), kind, p_min_mw=-p_mw, p_max_mw=most, p_cost=cost, **reactive)
    if kind != "box":
        p_mw, q_mvar = draw.choice([(p_mw, q_mvar)] * 6 + [(-p_mw, 0), (0, -p_mw)])
    extras = (
        draw.choice([{}] * 8 + [{"zip_p": (0.4, 0.3), "zip_q": (1, 0)}]) if kind != "box" else {}
    )
    if kind == "continuous":
        extras |= {"min_share": draw.choice([0, 0, 1 / 3]), "cost_exponent": draw.choice([1, 2])}
    return User(name, str(bus), kind, p_mw, q_mvar, 0 if kind == "fixed" else price, **extras)


def _choice(draw, case):
    def between(low, high):
        return draw.choice([low, high, draw.uniform(low, high), draw.uniform(low, high)])

    served, q_mvar = {}, {}
    for user in case.users:
        whole = {"discrete": draw.randrange(2), "fixed": 1, "levels": draw.randrange(3)}
        ends = (
            (user.p_min_mw, user.p_max_mw) if user.kind == "dispatchable" else (user.min_share, 1)
        )
        served[user.id] = whole.get(user.kind, between(*ends))
        if user.kind == "box":
            q_mvar[user.id] = between(0, user.q_mvar)
        elif user.q_max_mvar:
            q_mvar[user.id] = between(user.q_min_mvar, user.q_max_mvar)
    return Choice(served, q_mvar, case.sources[0].v_pu)


def _with_voltage_control(draw, case, choice, scale):
    if draw.random() < 0.25:
        case = replace(case, sources=[replace(case.sources[0], v_min_pu=0.97, v_max_pu=1.05)])
        choice = choice._replace(source_v_pu=draw.choice([1.05, draw.uniform(0.97, 1.05)]))
    if draw.random() < 0.1:
        bus = case.buses[-1].id
        v_pu = Network(case).figures(choice)["v_pu", bus][0] + 1e-4 * draw.random()
        unit = User("pv", bus, "dispatchable", p_max_mw=0.0, v_set_pu=v_pu)
        unit = replace(unit, q_min_mvar=-2 * scale, q_max_mvar=2 * scale)
        case = replace(case, users=[*case.users, unit])
        choice = choice._replace(served=choice.served | {"pv": 0.0})
    return case, choice


def _with_limits(draw, case, figures):
    def beyond(key, place=None, way=1):
        value = float(figures[key, place][0])
        return value + way * abs(value) * draw.choice([1e-8, 1e-3, 0.02, 0.1, 0.2])

    def rated(line):
        key, field = draw.choice([("s_{}_mva", "s_max_mva"), ("i_{}_pu", "i_max_pu")])
        flow, size = max(figures[key.format(end), line.label] for end in ("from", "to"))
        most = max(beyond(key.format(end), line.label) for end in ("from", "to"))
        if flow < 1e-5 * size:
            most = 0.0 if flow < 1e-10 * size else None
        return replace(line, **{field: draw.choice([most, most, None])})

    buses = [
        replace(bus, v_min_pu=beyond("v_pu", bus.id, -1), v_max_pu=beyond("v_pu", bus.id))
        for bus in case.buses
    ]
    source, (supply, size) = case.sources[0], figures["supply_mw", None]
    if draw.random() < 0.2 and abs(supply) > 1e-3 * size:
        least = draw.choice([beyond("supply_mw", way=-1), 0.0 if supply > 0 else None])
        source = replace(source, p_min_mw=least, p_max_mw=beyond("supply_mw"))
    return replace(case, buses=buses, lines=[rated(line) for line in case.lines], sources=[source])
