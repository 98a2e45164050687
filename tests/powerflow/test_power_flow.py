import cmath
import math

import numpy as np
import pytest

from opf_verify.case import Bus, Case, Line, Plan, Source, User, evaluate
from opf_verify.formats import load_case
from opf_verify.powerflow.interval_sweep import rules_out
from tests.opf_cases import opf_case, random_plan


def one_line(p_mw, r_pu=0.1, v_min=0.95, **ratings):
    return Case(
        sources=[Source("0")],
        buses=[Bus("0"), Bus("1", v_min)],
        lines=[Line("0", "1", r_pu, 0.0, **ratings)],
        users=[User("u", "1", p_mw=p_mw)],
    )


def full_load(case):
    return evaluate(case, Plan.full(case))


def phasor_terminals(case, flow):
    """Each line's terminal powers from phasors and admittances, as MATPOWER defines them."""
    voltage = dict(
        zip(
            (bus.id for bus in case.buses),
            map(cmath.rect, flow.v_pu, map(math.radians, flow.angle_deg)),
            strict=True,
        )
    )
    for line in case.lines:
        inner = voltage[line.from_bus] / cmath.rect(line.tap, math.radians(line.shift_deg))
        end, half = voltage[line.to_bus], complex(line.g_pu, line.b_pu) / 2
        series = (inner - end) / complex(line.r_pu, line.x_pu)
        yield inner * (series + half * inner).conjugate(), end * (half * end - series).conjugate()


def test_solution_satisfies_the_phasor_equations():
    cases = [opf_case(seed) for seed in range(200)]
    # An admittance needs an impedance; lines without one are tested below.
    cases = [case for case in cases if all(line.r_pu for line in case.lines)]
    assert len(cases) > 100
    for seed, case in enumerate(cases):
        plan = random_plan(seed, case)
        evaluation = evaluate(case, plan)
        if evaluation is None:
            assert rules_out(case, plan)
            continue
        flow, taken = evaluation.flow, np.zeros(len(case.buses), complex)
        np.add.at(taken, case.user_arrays.bus, evaluation.drawn_mva / case.base_mva)
        assert [flow.v_pu[root] for root in case.grid.roots] == list(plan.source_v_pu.values())
        taken += [
            complex(bus.shunt_mw, -bus.shunt_mvar) / case.base_mva * v
            for bus, v in zip(case.buses, flow.v, strict=True)
        ]
        terminals = list(phasor_terminals(case, flow))
        for line, state, (start, end) in zip(case.lines, flow.lines, terminals, strict=True):
            assert state.from_mva / case.base_mva == pytest.approx(start, abs=1e-11)
            assert state.to_mva / case.base_mva == pytest.approx(end, abs=1e-11)
            taken[case.bus_index[line.from_bus]] += start
            taken[case.bus_index[line.to_bus]] += end
        taken[list(case.grid.roots)] -= np.array(flow.supply_mva) / case.base_mva
        assert np.abs(taken).max() < 1e-11
        lost = sum((start + end).real for start, end in terminals)
        assert flow.losses_mw / case.base_mva == pytest.approx(lost, abs=1e-11)


def test_case33bw_agrees_with_pandapower():
    pandapower = pytest.importorskip("pandapower")
    from pandapower.networks import case33bw

    net = case33bw()
    pandapower.runpp(net, tolerance_mva=1e-10, numba=False)
    case = load_case("pandapower:case33bw")
    flow = full_load(case).flow
    buses = net.res_bus.loc[[int(bus.id) for bus in case.buses]]
    assert flow.v_pu == pytest.approx(list(buses.vm_pu), abs=1e-9)
    assert flow.angle_deg == pytest.approx(list(buses.va_degree), abs=1e-7)
    # The figures that pandapower and PYPOWER both print for this feeder.
    assert round(flow.losses_mw * 1000, 3) == 202.677
    assert round(min(flow.v_pu), 6) == 0.913090


@pytest.mark.parametrize("p_mw", [0.0, 1e-9, 1.0, 2.4, 2.499999])
def test_resistive_line_up_to_collapse(p_mw):
    # V·(1 − V) = r·P has the upper root below, and none past P = 1/(4r) = 2.5.
    expected = (1 + math.sqrt(1 - 0.4 * p_mw)) / 2
    assert full_load(one_line(p_mw)).flow.v_pu[1] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("p_mw", [2.501, 1e3, 1e24])
def test_past_collapse_there_is_no_answer(p_mw):
    assert full_load(one_line(p_mw)) is None


def test_zero_impedance_line_carries_its_load_unchanged():
    flow = full_load(one_line(0.5, r_pu=0.0)).flow
    assert (flow.v_pu, flow.losses_mw, flow.lines[0].current_squared_pu) == ([1, 1], 0, 0.25)


def test_long_path_needs_no_recursion():
    count = 5000
    case = Case(
        sources=[Source("0")],
        buses=[Bus(str(index)) for index in range(count + 1)],
        lines=[Line(str(index), str(index + 1), 0.1 / count, 0.0) for index in range(count)],
        users=[User("u", str(count), p_mw=0.9)],
    )
    assert full_load(case).flow.v_pu[-1] == pytest.approx(0.9)  # 0.9 × (1 − 0.9) = 0.1 × 0.9


@pytest.mark.parametrize(
    ("kind", "kept", "broken"),
    [
        # A load of 0.9 behind r = 0.1 sits at 0.9 pu, and draws a current and a supply of 1.
        ("v_min", {"v_min": 0.9}, {"v_min": 0.9000001}),
        ("power", {"s_max_mva": 1.0}, {"s_max_mva": 0.9999999}),
        ("current", {"i_max_pu": 1.0}, {"i_max_pu": 0.9999999}),
        ("current", {"i_max_to_pu": 1.0}, {"i_max_pu": 2.0, "i_max_to_pu": 0.9999999}),
    ],
)
def test_a_limit_holds_up_to_its_value_and_no_further(kind, kept, broken):
    assert full_load(one_line(0.9, **{"v_min": 0.5, **kept})).feasible
    evaluation = full_load(one_line(0.9, **{"v_min": 0.5, **broken}))
    assert not evaluation.feasible
    assert [each.kind for each in evaluation.worst.values() if each.broken] == [kind]


def test_generation_is_limited_at_the_far_end_and_by_the_upper_voltage():
    evaluation = full_load(one_line(-1.1, s_max_mva=1.05))  # 1.1 leaves the bus, 1.0 arrives
    assert {each.kind for each in evaluation.worst.values() if each.broken} == {"power", "v_max"}


@pytest.mark.parametrize("share", [0.5, 1.0000001, -1e-9])
def test_part_of_an_on_off_user_is_not_feasible(share):
    assert not evaluate(one_line(0.01), Plan(np.array([share]))).feasible
