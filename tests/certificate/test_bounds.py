"""Bounds of the wider model: a cut is just the sum in the manual, and each rule is needed."""

import copy
import random
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from opf_verify.case import Bus, Case, Cost, Line, Source, User, evaluate
from opf_verify.case.plan import bus_demand_pu
from opf_verify.certificate import CertificateRejected, check_certificate, checker
from opf_verify.certificate.documents import feeder_of
from opf_verify.formats import case_from_document
from tests.certificate.genuine import (
    STORED,
    assert_rejected,
    certificate_of,
    rich_case,
    rich_plan,
    switch_case,
    unit,
)

OUT_OF_RANGE = "an index or a count is out of range"
COST = {"supply": [0]}


@pytest.fixture(autouse=True)
def _exactly():
    with checker.exactly():
        yield


@pytest.mark.parametrize("stored", STORED, ids=range(len(STORED)))
def test_a_stored_certificate_proves_its_bound_and_no_more(stored):
    case, certificate = stored["case"], copy.deepcopy(stored["certificate"])
    proved, bound = checker.check(case, certificate), certificate["bound"]
    assert float(proved.lower) == bound["cost_at_least"]
    assert proved.lower <= proved.details[0].lower <= proved.upper
    bound["cost_at_least"] += 1e-5 * abs(bound["cost_at_least"])
    with pytest.raises(CertificateRejected, match="does not reach the bound"):
        checker.check(case, certificate)


def test_no_shaking_of_a_stored_certificate_proves_more_than_a_plan_costs():
    draw = random.Random(0)

    def shaken(value):
        if isinstance(value, dict):
            return {key: shaken(each) for key, each in value.items() if draw.random() > 0.02}
        if isinstance(value, list):
            return [shaken(each) for each in value]
        return value * draw.choice([1] * 20 + [0, -1, 0.9, 3]) if type(value) is float else value

    for stored in STORED * 4:
        certificate = stored["certificate"]
        most = certificate["plans"][0]["cost_at_most"]
        bound = {**shaken(certificate["bound"]), "cost_at_least": most + 1e-9 * (abs(most) or 1)}
        with pytest.raises(CertificateRejected):
            check_certificate(case_from_document(stored["case"]), {**certificate, "bound": bound})


def pinned(case, flow, width=0.0):
    """The checker's choices, and a region with `rich_plan`'s own decisions and voltages."""
    choices, drawn = checker.Choices(feeder_of(case)), flow.drawn_mva
    region, pooled = choices.all.copy(), drawn[9].imag + drawn[10].imag
    values = [0, 0.5, 0.5, 0.25, 0, 1, 0.25, -0.1, 0.3, 0, -0.3, drawn[7].imag, -0.05, -0.05]
    for k, t in enumerate([*values, -0.15, pooled, -0.1, 0, -0.2, drawn[11].imag]):
        if choices.variables[k].binary:
            choices.fix(region, k, t)
        else:
            assert checker.point(float(t)).within(region.free[k])
            region.free[k] = checker.between(float(t) - width, float(t) + width)
    region.v = [
        checker.between(v - width - 1e-12, v + width + 1e-12) for v in map(float, flow.flow.v)
    ]
    return choices, region


def random_multipliers(draw, case, ratings):
    def some(*scales):
        return [draw.uniform(*each) for each in scales]

    signed, weight = (-1, 1), (0.1, 1)
    coned = [b.child for b in case.grid.branches if b.z]
    return {
        "supply": some(signed, signed),
        "prices": [[0, *some(signed, signed)], [1, *some(signed, signed)]],
        "branches": [[j, *some(signed, weight, signed, signed)] for j in coned]
        + [[9, 0.3, 0, 0, 0]],
        "secants": [[j, *some(weight, signed, signed)] for j in coned[::2]],
        "ratings": [[*map(int, key), *some(weight, signed, signed)] for key in ratings],
        "voltages": [[2, 0.7], [0, -0.4]],
    }


@pytest.mark.parametrize("seed", range(2))
def test_at_one_solution_a_cut_is_short_by_just_its_tangents_gaps(seed):
    """The gaps come from the power flow. In a box of one point, a secant has none."""
    case = rich_case()
    found = evaluate(case, plan := rich_plan())
    (choices, region), flow, gaps = pinned(case, found), found.flow, 0.0
    multipliers = random_multipliers(random.Random(seed), case, choices.feeder.ratings)
    assert not choices.sweeps_out(region, 1, checker.INFINITY, {0: multipliers})
    fed_by = {branch.child: branch for branch in case.grid.branches}
    for j, _, beta, re, im in multipliers["branches"]:
        w = fed_by[j].far_scale * flow.v[j]
        gaps += beta * abs(flow.drawn[j] * case.base_mva - complex(re, im) * w) ** 2 / w
    for k, end, is_current, omega, re, im in multipliers["ratings"]:
        line, at = case.lines[k], complex(re, im)
        power = (flow.lines[k].from_mva, flow.lines[k].to_mva)[end]
        v = flow.v[case.bus_index[(line.from_bus, line.to_bus)[end]]] if is_current else 1
        limit = line.current_limits[end] * case.base_mva if is_current else line.s_max_mva
        gaps += omega * (limit**2 + abs(at) ** 2 * v - 2 * (at.conjugate() * power).real)
    weight, constant, p, q, on_v, _ = choices.cuts[0]
    demand = bus_demand_pu(case, plan) * case.base_mva
    for k in range(7, 12):
        demand[case.bus_index[case.users[k].bus]] += 1j * found.drawn_mva[k].imag
    value = float(constant) + np.array(p, float) @ demand.real + np.array(q, float) @ demand.imag
    value += sum(float(factor) * flow.v[j] for j, factor in on_v.items())
    assert (weight, on_v) == (1, {2: Decimal("0.7"), 0: Decimal("-0.4")})
    assert found.supply_cost - value == pytest.approx(gaps, rel=1e-9)
    _, least = next(choices.boxes(region, choices.demand(region)))
    assert float(least) == pytest.approx(found.objective, rel=1e-9)


@pytest.mark.parametrize("width", [0.01, None])
def test_a_box_holds_the_solution_and_so_does_any_cut_in_it(width):
    case = rich_case()
    found = evaluate(case, rich_plan())
    choices, region = pinned(case, found, width or 0)
    region = region if width else choices.all.copy()
    box, least = next(choices.boxes(region, choices.demand(region)))
    assert least < found.objective
    for j, (v, drawn, ell) in enumerate(zip(box.v, box.drawn, box.ell, strict=True)):
        power = found.flow.drawn[j] * case.base_mva
        values = (found.flow.v[j], power.real, power.imag, found.flow.current_squared[j] * 9)
        for value, within in list(zip(values, (v, drawn.re, drawn.im, ell), strict=True))[
            : 3 + (j < 8)
        ]:
            assert float(within.low) - 1e-12 <= value <= float(within.high) + 1e-12
    multipliers = random_multipliers(random.Random(0), case, [])
    choices.sweeps_out(region, 1, checker.INFINITY, {0: multipliers})
    bound = checker.number(found.objective)
    assert not choices.prices_out(pinned(case, found)[1], [[0, 1]], None, None, bound)


def test_a_secant_rises_to_its_farthest_corner():
    drawn, w = (
        checker.Phasor(checker.between(1, 3), checker.between(-2, 1)),
        checker.between(0.5, 2),
    )
    for at in (0j, 1 - 1j, 4 + 2j, -1 - 3j):
        corners = [
            abs(complex(p, q) - at * v) ** 2 / v for p in (1, 3) for q in (-2, 1) for v in (0.5, 2)
        ]
        found = checker.most_above_tangent(drawn, w, Decimal(at.real), Decimal(at.imag))
        assert float(found) == pytest.approx(max(corners))
    arguments = drawn, checker.between(0, 1), Decimal(0), Decimal(0)
    assert_rejected("a secant needs a positive voltage", checker.most_above_tangent, *arguments)


def line_case(*users, line=None, source=None, **bus):
    return Case(
        sources=[source or Source("0")],
        buses=[Bus("0"), Bus("1", 0.8, 1.25, **bus)],
        lines=[line or Line("0", "1", 0.06, 0.08)],
        users=users,
    )


def ranges_of(case):
    free = checker.Choices(feeder_of(case)).all.free
    return [(float(each.low), float(each.high)) for each in free.values()]


ANY = (None, None)


def test_unlimited_ranges_end_at_what_the_network_can_carry():
    """At most 2 pu of current at 1.25 pu reach the bus, of which the others take their part."""
    users = (
        User("a", "1", "continuous", 0.4, 0.0, min_share=0.5),
        unit("b", "1", (0.1, 0.1), ANY, q_per_p=2),
    )
    line = Line("0", "1", 0.06, 0.08, i_max_pu=2)
    users += unit("c", "1", ANY, ANY), unit("d", "1", (0, 1), (-1, 1))
    _, b, tied, c, pooled, d, rest = ranges_of(line_case(*users, line=line, shunt_mw=1))
    assert (b, tied, d, rest) == ((0.1, 0.1), (0, 0), (0, 1), (0, 0))
    assert c == pytest.approx((-2.5 - 0.4 - 0.1 - 1.25**2 - 1, 2.5 - 0.2 - 0.1 - 0.8**2))
    assert pooled == pytest.approx((-2.5 - 0.2, 2.5 - 0.2))


def test_ranges_end_at_a_sources_limits_and_reach_through_switches():
    source, switch = (
        Source("0", p_min_mw=-1, p_max_mw=2, q_min_mvar=-3, q_max_mvar=4),
        Line("0", "1", 0, 0),
    )
    assert ranges_of(line_case(unit("a", "1", ANY, ANY), line=switch, source=source)) == [
        (-1, 2),
        (-3, 4),
    ]
    assert ranges_of(line_case(unit("a", "1", (5, 6)), line=switch, source=source))[0] == (5, 6)
    ohm = (2 * (1 / 0.5**2 + 1.25**2) / 0.01 / 0.5**2) ** 0.5
    found = ranges_of(
        line_case(unit("a", "0", ANY), line=Line("0", "1", 0.06, 0.08, tap=0.5), source=source)
    )
    assert found[0] == pytest.approx((-1 - ohm, 2 + ohm))


def test_reactive_power_is_pooled_only_where_it_costs_nothing():
    priced = {"q_cost": Cost(linear=1)}
    units = [
        unit(str(k), "1", (0, 0), (-1, k), **more)
        for k, more in enumerate([{}, priced, {}, {"v_set_pu": 1}])
    ]
    assert ranges_of(line_case(*units))[1::2] == [(-2, 2), (-1, 1), (0, 0), (-1, 3)]
    at_source = [replace(each, bus="0") for each in units[:2]]
    assert ranges_of(line_case(*at_source))[1::2] == [(0, 0), (-1, 1)]
    for source in (Source("0", q_max_mvar=9), Source("0", **priced)):
        assert ranges_of(line_case(*at_source, source=source))[1::2] == [(-1, 0), (-1, 1)]


@pytest.mark.parametrize("p_mw", [(0, None), (None, 0)])
def test_a_user_that_nothing_limits_has_no_bound(p_mw):
    message = "nothing limits what a dispatchable user can draw"
    assert_rejected(message, ranges_of, line_case(unit("a", "0", p_mw)))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (Line("0", "1", 0.06, 0.08, tap=0.5), (0.5 * 1.25**2 / 0.8 + 0.1 * 1.25) ** 2),
        (Line("1", "0", 0.06, 0.08, tap=2), 4 * (0.5 * 1.25**2 / 0.8 + 0.1 * 1.25) ** 2),
        (Line("0", "1", 3, 4), 2 * (1 + 1.25**2) / 25),
        (Line("0", "1", 0.06, 0.08, 0.2, tap=0.5), 0.2**2 / 4),
        (Line("0", "1", 0.06, 0.08, 0.2, tap=2), (0.2 / 0.8) ** 2),
        (Line("0", "1", 0.06, 0.08, i_max_to_pu=0.2, b_pu=0.2), (0.2 + 0.1 * 1.25) ** 2),
    ],
)
def test_the_current_is_bounded_by_the_least_of_its_three_bounds(line, expected):
    load = User("a", "1", "fixed", 0.3, 0.4, zip_p=(1.0, 0.0), zip_q=(1.0, 0.0))
    case = line_case(load, line=line, shunt_mw=0.1)
    assert float(checker.Choices(feeder_of(case)).most_ell[1]) == pytest.approx(expected)


def test_the_currents_of_a_buss_children_add_up():
    lines = [Line("0", "1", 0.01, 0), Line("1", "2", 0.01, 0, tap=0.5), Line("1", "3", 0.01, 0)]
    users = [User(bus, bus, "fixed", 0.4) for bus in "23"]
    buses = [Bus(bus, 0.8, 2.1) for bus in "0123"]
    case = Case(sources=[Source("0")], buses=buses, lines=lines, users=users)
    assert float(checker.Choices(feeder_of(case)).most_ell[1]) == pytest.approx(
        (2 * 0.5 + 0.5) ** 2
    )


def proves(case, bound, nodes, cuts=()):
    certificate = certificate_of(case, cost_at_least=bound, nodes=nodes, cuts=list(cuts))
    return check_certificate(case, certificate)


def short_at(node):
    return f"node {node} does not reach the bound"


def split(children=(1, 2), **where):
    return {"split": where, "children": list(children)}


PUMP = replace(switch_case([], 1.0), users=[User("u", "1", "continuous", 2.0, 4.0, 1.0)])


@pytest.mark.parametrize(
    ("kind", "at", "y"), [("p_below", 1.0125, [0.5, 0]), ("q_below", 2.025, [0, 0.25])]
)
@pytest.mark.parametrize("bus", [0, 1])
def test_a_split_on_a_subtree_gives_each_side_its_own_range(kind, at, y, bus):
    """Sweeps rule out the side past a limit, and on the other the range bounds what is served."""
    case = replace(PUMP, sources=[Source("0", p_max_mw=1, q_max_mvar=2)])
    cheap = {"cuts": [[0, 1]], "below": [[bus, *y]]}
    nodes = [split(**{kind: bus}, at=at), cheap, {"sweeps": 1}]
    assert proves(case, 0.49375, nodes, [COST]).lower > 0
    assert_rejected(short_at(1), proves, case, 0.49376, nodes, [COST])
    assert_rejected(
        short_at(2), proves, case, 0.4, [split(**{kind: bus}, at=at / 2.1), *nodes[1:]], [COST]
    )
    assert_rejected(
        short_at(1), proves, case, 0.4, [split((2, 1), **{kind: bus}, at=at), *nodes[1:]], [COST]
    )


def test_a_side_without_plans_needs_no_proof():
    beyond = [split(p_below=1, at=2.1), {"cuts": [[0, 1]]}, {}]
    assert proves(PUMP, 0, beyond, [COST]).lower == 0
    beyond[0]["split"]["at"] = 2
    assert_rejected(short_at(2), proves, PUMP, 0, beyond, [COST])
    for kind in ("p_below", "q_below"):
        region = (choices := checker.Choices(feeder_of(PUMP))).all.copy()
        choices.confined(region, kind, 0, checker.between(None, 0.1))
        assert choices.demand(region) is not None
        choices.confined(region, kind, 1, checker.between(0.2, None))
        assert choices.sweeps_out(region, 1, checker.INFINITY, {})


BANDED = Case(
    sources=[Source("0", cost=Cost(linear=1), v_min_pu=0.9, v_max_pu=1.1)],
    buses=[Bus("0", shunt_mw=1), Bus("1", 1.0, 1.2)],
    lines=[Line("0", "1", 0, 0)],
)


def test_a_voltage_that_a_cut_keeps_is_priced_over_the_nodes_range():
    """The shunt draws v, which bus 1 keeps at 1 or more."""
    nodes = [split(voltage=0, at=0.99), {"sweeps": 1}, {"cuts": [[0, 2]]}]
    kept = [{**COST, "voltages": [[0, 1]]}]
    assert float(proves(BANDED, 0.99, nodes, kept).lower) == 0.99
    assert_rejected(short_at(2), proves, BANDED, 0.991, nodes, kept)
    assert_rejected(short_at(2), proves, BANDED, 0.82, nodes, [COST])
    assert float(proves(BANDED, 0.81, nodes[2:], [COST]).lower) == 0.81


def test_a_cut_in_a_box_holds_only_below_the_node_that_swept_it():
    local, outside = [{**COST, "within": 1}], "a cut is out of range, or is used outside its box"
    used, swept = {"cuts": [[0, 1]]}, {"sweeps": 1, "children": [3]}
    case = replace(BANDED, users=[User("u", "0", p_mw=1, shed_cost=1)])
    nodes = [split((2, 1), voltage=0, at=0.99), swept, {"sweeps": 1}, used]
    assert float(proves(case, 1.99, nodes, local).lower) == 1.99
    assert_rejected(short_at(3), proves, case, 1.991, nodes, local)
    assert_rejected(outside, proves, case, 1.99, [*nodes[:2], used, used], local)
    assert_rejected(outside, proves, case, 1.99, [nodes[0], swept | used, *nodes[2:]], local)
    assert_rejected(outside, proves, case, 1.99, [nodes[0], {"children": [3]}, *nodes[2:]], local)
    assert_rejected(outside, proves, case, 1.99, [used], [])
    assert_rejected(OUT_OF_RANGE, proves, case, 1.99, [used], local)


def pv_sides(mode, q_mvar=(-1, 2), **fields):
    case = line_case(
        unit("a", "1", (0, 0), (0, 0)), unit("pv", "1", (0, 0), q_mvar, v_set_pu=1.1, **fields)
    )
    choices = checker.Choices(feeder_of(case))
    sides = choices.halves(choices.all.copy(), {"pv": 1, "at": mode})
    return [
        each and [float(end) for r in (each.free[3], each.v[1]) for end in (r.low, r.high)]
        for each in sides
    ]


def test_a_split_on_a_pv_bus_leaves_out_no_mode():
    yields = {"yields_at_q_limit": True}
    assert pv_sides("q_min", **yields) == [[-1, -1, 0.64, 1.21], [-1, 2, 1.21, 1.5625]]
    assert pv_sides("q_max", **yields) == [[2, 2, 1.21, 1.5625], [-1, 2, 0.64, 1.21]]
    assert pv_sides("q_max", (-1, None), **yields)[0] is None
    assert pv_sides("q_max") == [[2, 2, 1.21, 1.21], [-1, 2, 1.21, 1.21]]
    assert_rejected("a PV split is bad", pv_sides, "holds")


@pytest.mark.parametrize(
    ("nodes", "cut", "message"),
    [
        ([split(at=0)], COST, f"a split must be on just one of {checker.SPLITS}"),
        (
            [split(variable=0, voltage=0, at=0)],
            COST,
            f"a split must be on just one of {checker.SPLITS}",
        ),
        ([split(pv=1, at="q_min")], COST, "a PV split is bad"),
        ([split(variable=1, at=0)], COST, OUT_OF_RANGE),
        ([split(sum=0, at=0)], COST, OUT_OF_RANGE),
        ([split(voltage=2, at=1)], COST, OUT_OF_RANGE),
        ([split(voltage=-1, at=1)], COST, OUT_OF_RANGE),
        ([split(variable=0, at=1)], COST, "a binary variable is split elsewhere than at 0"),
        ([{"below": [[2, 1, 0]]}], COST, OUT_OF_RANGE),
        ([{"children": [0]}], COST, "node 0 is on two branches"),
        ([{"sweeps": 0}], COST, OUT_OF_RANGE),
        ([{"sweeps": 501}], COST, OUT_OF_RANGE),
        ([{"cuts": [[0, -1]]}], COST, "a multiplier is outside its cone"),
        ([{}], {"secants": [[1, -1, 0, 0]]}, "a multiplier is outside its cone"),
        ([{}], {"branches": [[1, 1, -1, 0, 0]]}, "a multiplier is outside its cone"),
        ([{}], {"secants": [[1, 1, 0, 0]]}, "a line without impedance has a cone multiplier"),
        ([{}], {"secants": [[0, 1, 0, 0]]}, "a multiplier is for a branch to a source"),
        ([{}], {"branches": [[0, 1, 0, 0, 0]]}, "a multiplier is for a branch to a source"),
        (
            [{}],
            {"ratings": [[0, 0, 1, 1, 0, 0]]},
            "a multiplier is for a rating that the case lacks",
        ),
        ([{}], {"ratings": [[0, 0, 1, 0, 0]]}, "a list has 5 entries instead of 6"),
        ([{}], {"voltages": [[2, 1]]}, OUT_OF_RANGE),
        ([{}], {"prices": [[1, 1, 0]]}, OUT_OF_RANGE),
        ([{}], {"supply": []}, "a list has 0 entries instead of 1"),
    ],
)
def test_a_malformed_step_is_rejected(nodes, cut, message):
    assert_rejected(message, proves, switch_case([0.5], 1.0), 1, nodes, [cut])


def test_a_sources_price_counts_only_up_to_its_limit():
    """Of 2 MW, 0.5 must be shed; or all 2 MW and more, which cannot be."""
    for most, bound in ((1.5, 0.25), (-0.1, "infinity")):
        case = replace(PUMP, sources=[Source("0", p_max_mw=most)])
        cuts, nodes = [{"prices": [[0, 1, 0]]}, COST], [{"cuts": [[0, 0.5], [1, 1]]}]
        if bound == "infinity":
            assert proves(case, bound, [{"sweeps": 1}]).case_infeasible
            assert proves(case, bound, [{"cuts": [[0, 1]]}], [{}]).case_infeasible
            assert_rejected(
                "a cut on the cost cannot prove infeasibility", proves, case, bound, nodes, cuts
            )
        else:
            assert proves(case, bound, nodes, cuts).lower == bound
            assert_rejected(short_at(0), proves, case, 0.2501, nodes, cuts)


def test_the_work_of_a_tree_is_limited(monkeypatch):
    nodes = [split(variable=0, at=0.5), {"cuts": [[0, 1]]}, {"cuts": [[0, 1]]}]
    for limit, most, cuts, message in (
        ("MAX_STORED", 4, [COST] * 2, "there are too many cuts"),
        ("MAX_STORED", 3, [COST], "the tree is too deep"),
        ("MAX_WORK", 9, [COST], "the tree is too large"),
    ):
        monkeypatch.setattr(checker, limit, most)
        assert proves(PUMP, 0, nodes, cuts).lower == 0
        monkeypatch.setattr(checker, limit, most - 1)
        assert_rejected(message, proves, PUMP, 0, nodes, cuts)
        monkeypatch.undo()


def test_no_solution_has_a_voltage_of_zero():
    case = line_case(User("u", "1", "fixed", 0.1)).with_voltage_limits(0, None)
    choices = checker.Choices(feeder_of(case))
    at_zero, _ = choices.halves(choices.all.copy(), {"voltage": 1, "at": 0})
    assert choices.sweeps_out(at_zero, 1, checker.INFINITY, {})


def test_a_sources_limits_are_shared_with_the_other_users_of_its_bus():
    users = User("plant", "0", "fixed", -5.0), unit("a", "0", ANY)
    case = line_case(*users, line=Line("0", "1", 0, 0), source=Source("0", p_min_mw=0, p_max_mw=2))
    assert ranges_of(case)[0] == (5, 7)


def test_a_sum_may_be_split_at_any_whole_number():
    choices = checker.Choices(feeder_of(switch_case([0.5], 1.0)))
    choices.add_sum([[0, -1000]])
    sides = choices.halves(choices.all.copy(), {"sum": 0, "at": -500})
    assert [each.counts[0] for each in sides] == [(-1000, -500), (-499, 0)]


def three_switches():
    """Users 0, 1 and 2 cost 1, 2 and 4 to shed, and cut 0 says only that supply is free."""
    users = [User(str(k), "1", p_mw=0.5, shed_cost=2.0**k) for k in range(3)]
    choices = checker.Choices(feeder_of(replace(switch_case([], 1.0), users=users)))
    choices.cuts[0] = choices.derive(COST, choices.everywhere, choices.span)
    return choices, choices.all.copy()


def test_the_costs_of_fixed_variables_add_up():
    choices, region = three_switches()
    for k, value in enumerate((1, 0, 1)):
        choices.fix(region, k, value)
    assert (region.cost, region.ones, region.p[1]) == (5, {0, 2}, Decimal("0.5"))


@pytest.mark.parametrize("value", [0, 1])
def test_a_split_on_a_fixed_variable_keeps_its_own_side(value):
    choices, region = three_switches()
    choices.fix(region, 0, value)
    sides = choices.halves(region, {"variable": 0, "at": 0})
    assert (sides[value], sides[1 - value]) == (region, None)


def test_a_variable_is_fixed_only_if_its_other_value_costs_more_than_the_bound():
    choices, region = three_switches()
    assert not choices.prices_out(region, [[0, 1]], None, None, Decimal(2))
    assert (set(region.free), region.ones) == ({0, 1}, set())


@pytest.mark.parametrize(("bound", "reached"), [("1.5", True), ("1.51", False)])
def test_the_multipliers_of_sums_add_up_on_a_variable(bound, reached):
    """2·t0 + t1 + t2 ≥ 3 and t0 + t1 ≥ 1, at 0.5 each: 2 less the 0.5 by which t0 is overpaid."""
    choices, region = three_switches()
    choices.add_sum([[0, 2], [1, 1], [2, 1]])
    choices.add_sum([[0, 1], [1, 1]])
    region.counts = {0: (3, 4), 1: (1, 2)}
    sums, least = [[0, -0.5], [1, -0.5]], Decimal(bound)
    assert choices.prices_out(region, [[0, 1]], sums, None, least) is reached


def test_a_second_split_on_a_sum_keeps_the_first():
    choices, region = three_switches()
    choices.add_sum([[k, 1] for k in range(3)])
    _, upper = choices.halves(region, {"sum": 0, "at": 0})
    sides = choices.halves(upper, {"sum": 0, "at": 1})
    assert [each.counts[0] for each in sides] == [(1, 1), (2, 3)]


def test_a_sum_has_limits_on_its_factors_and_on_its_splits():
    choices, region = three_switches()
    choices.add_sum([[0, 1000]])
    assert_rejected(OUT_OF_RANGE, choices.add_sum, [[0, 1001]])
    for at in (2**53, -(2**53) - 1):
        assert_rejected(OUT_OF_RANGE, choices.halves, region, {"sum": 0, "at": at})
    assert choices.halves(region, {"sum": 0, "at": 500})[0].counts[0] == (0, 500)


def test_the_voltages_of_several_cuts_add_up():
    kept, nodes = [{**COST, "voltages": [[0, 1]]}] * 2, [{"cuts": [[0, 1], [1, 1]]}]
    assert float(proves(BANDED, 0.81, nodes, kept).lower) == 0.81
    assert_rejected(short_at(0), proves, BANDED, 0.811, nodes, kept)


@pytest.mark.parametrize(
    ("node", "cut", "length"),
    [
        ({"cuts": [[0]]}, COST, 2),
        ({"sums": [[0]]}, COST, 2),
        ({"below": [[0]]}, COST, 3),
        ({}, {"prices": [[0]]}, 3),
        (split([1], variable=0, at=0), COST, 2),
    ],
)
def test_a_row_of_the_wrong_length_is_rejected(node, cut, length):
    message = f"a list has 1 entries instead of {length}"
    assert_rejected(message, proves, switch_case([0.5], 1.0), 1, [node], [cut])


def test_a_box_user_is_shed_no_further_than_its_least_power():
    assert ranges_of(line_case(User("u", "1", "box", 2.0, p_min_mw=0.5)))[0] == (0, 0.75)
