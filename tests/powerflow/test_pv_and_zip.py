import math
import random
from dataclasses import replace

import numpy as np
import pytest

from opf_verify.case import Bus, Case, Cost, Line, Plan, Source, User, evaluate
from opf_verify.errors import UnsupportedError
from opf_verify.powerflow.interval_sweep import rules_out
from opf_verify.powerflow.pv_control import divided
from tests.opf_cases import opf_case, random_plan
from tests.powerflow.peers import feeder
from tests.powerflow.test_power_flow import full_load


def chain(impedances, users, **source):
    return Case(
        sources=[Source("0", **source)],
        buses=[Bus(str(k), 0.5, 1.5) for k in range(len(impedances) + 1)],
        lines=[Line(str(k), str(k + 1), z.real, z.imag) for k, z in enumerate(impedances)],
        users=users,
    )


def unit(name, bus, v_set_pu, **more):
    return User(name, bus, "dispatchable", p_max_mw=0.0, v_set_pu=v_set_pu, **more)


def broken(evaluation):
    return {margin.kind for margin in evaluation.worst.values() if margin.broken}


@pytest.mark.parametrize("impedances", [[0.1j], [0.1j, 0j], [0j, 0.04j, 0.06j, 0j]])
def test_a_pv_unit_injects_what_its_set_point_needs(impedances):
    # With no active power, Q = V·(V − 1)/x.
    evaluation = full_load(chain(impedances, [unit("g", str(len(impedances)), 1.02)]))
    assert evaluation.drawn_mva[0] == pytest.approx(-0.204j)
    assert evaluation.flow.v_pu[-1] == pytest.approx(1.02, abs=1e-14)


def test_a_pv_unit_behind_a_pure_resistance_works_through_the_reactance_above():
    evaluation = full_load(chain([0.1j, 0.01 + 0j], [unit("g", "2", 1.02)]))
    assert evaluation.flow.v_pu[2] == pytest.approx(1.02, abs=1e-14)
    assert evaluation.drawn_mva[0] == pytest.approx(-0.204j, rel=1e-3)


@pytest.mark.parametrize(("v_set_pu", "q_mvar"), [(0.98, 0.05), (1.02, -0.1)])
def test_a_unit_that_cannot_move_its_voltage_ends_at_the_limit_on_that_side(v_set_pu, q_mvar):
    limits = {"q_min_mvar": -0.1, "q_max_mvar": 0.05, "yields_at_q_limit": True}
    for load_mvar in (-0.2, 0.0, 0.2):
        users = [unit("g", "1", v_set_pu, **limits), User("u", "1", q_mvar=load_mvar)]
        assert full_load(chain([0.03 + 0j], users)).drawn_mva[0] == 1j * q_mvar


def test_at_its_limit_a_unit_yields_or_breaks_it():
    strict = unit("g", "1", 1.02, q_min_mvar=-0.101, q_cost=Cost(linear=-1.0))
    case = chain([0.1j], [strict])
    assert (broken(full_load(case)), full_load(case).objective) == (
        {"pv_q_min"},
        pytest.approx(0.204),
    )
    assert rules_out(case, Plan.full(case))
    case = chain([0.1j], [replace(strict, yields_at_q_limit=True)])
    assert full_load(case).feasible
    assert full_load(case).flow.v_pu[1] == pytest.approx(1.01)  # 1.01 × 0.01 / 0.1 = 0.101
    assert not rules_out(case, Plan.full(case))


def test_neighbours_that_pull_against_each_other_end_at_their_limits():
    limits = {"q_min_mvar": -0.1, "q_max_mvar": 0.1, "yields_at_q_limit": True}
    case = chain([0.1j, 1e-7j], [unit("a", "1", 1.04, **limits), unit("b", "2", 0.96, **limits)])
    assert full_load(case).drawn_mva.imag == pytest.approx([-0.1, 0.1])


@pytest.mark.parametrize(
    ("total", "ranges", "parts"),
    [
        (1.0, [(-1, 1), (-3, 3)], [0.25, 0.75]),
        (5.0, [(-1, 1), (1, math.inf)], [0.0, 5.0]),
        (-1.0, [(-2, math.inf), (-6, 0)], [-0.25, -0.75]),
        (3.0, [(1, 1), (0, 0)], [2.0, 1.0]),
        (1e-3, [(-1e9, 1e9)], [1e-3]),
    ],
)
def test_the_units_of_one_bus_divide_its_reactive_power(total, ranges, parts):
    assert divided(total, ranges) == pytest.approx(parts, rel=1e-12)


@pytest.mark.parametrize(
    ("users", "words"),
    [
        ([unit("g", "0", 1.0)], "already holds this voltage"),
        ([unit("g", "1", 1.0)], "already holds this voltage"),
        ([unit("a", "2", 1.0), unit("g", "3", 1.0)], "already holds this voltage"),
        ([unit("a", "2", 1.0), unit("g", "2", 1.01)], "different settings"),
        ([unit("a", "2", 1.0), unit("g", "2", 1.0, q_cost=Cost(0, 1))], "not determined"),
    ],
)
def test_a_reactive_power_that_nothing_determines_is_refused_by_name(users, words):
    with pytest.raises(UnsupportedError, match=f"'g': v_set_pu: .*{words}"):
        chain([0j, 0.1j, 0j], users)


def test_every_pv_bus_is_held_or_at_the_limit_on_its_side():
    yielded = 0
    for seed in range(150):
        case = opf_case(seed, ["pv_bus", "zip_load", "dispatchable"])
        evaluation = evaluate(case, random_plan(seed, case))
        for pv in case.pv_buses if evaluation else ():
            error = evaluation.flow.v_pu[pv.bus] - pv.v_set_pu
            if abs(error) > 1e-12:
                limit = pv.q_max_mvar if error > 0 else pv.q_min_mvar
                assert pv.yields_at_q_limit, seed
                assert evaluation.drawn_mva[list(pv.users)].imag.sum() == pytest.approx(limit), seed
                yielded += 1
    assert yielded > 20


@pytest.mark.parametrize(
    ("fractions", "v_pu"),
    # 1 MW behind r = 0.1, as a resistance, as a current, and as a power.
    [((1.0, 0.0), 1 / 1.1), ((0.0, 1.0), 0.9), ((0.0, 0.0), (1 + math.sqrt(0.6)) / 2)],
)
def test_zip_loads(fractions, v_pu):
    evaluation = full_load(chain([0.1 + 0j], [User("u", "1", p_mw=1.0, zip_p=fractions)]))
    assert evaluation.flow.v_pu[1] == pytest.approx(v_pu, rel=1e-13)
    assert evaluation.drawn_mva[0] == pytest.approx(v_pu * (1 - v_pu) / 0.1)


@pytest.mark.parametrize(
    ("limits", "kind"),
    [
        ({"p_max_mw": 0.99}, "source_p_max"),
        ({"p_min_mw": 1.01}, "source_p_min"),
        ({"q_max_mvar": -0.51}, "source_q_max"),
        ({"q_min_mvar": 0.0}, "source_q_min"),
    ],
)
def test_a_source_limit_is_kept_or_ruled_out(limits, kind):
    users = [User("u", "1", p_mw=1.0, q_mvar=-0.5)]
    exact = {"p_min_mw": 1.0, "p_max_mw": 1.0, "q_min_mvar": -0.5, "q_max_mvar": -0.5}
    kept, case = chain([0j], users, **exact), chain([0j], users, **limits)
    assert (full_load(kept).feasible, rules_out(kept, Plan.full(kept))) == (True, False)
    assert (broken(full_load(case)), rules_out(case, Plan.full(case))) == ({kind}, True)


@pytest.mark.parametrize("band", [{}, {"v_min_pu": 0.95, "v_max_pu": 1.05}])
def test_a_source_voltage_outside_its_band_is_not_feasible(band):
    case, plan = chain([0.1j], [], **band), Plan(np.zeros(0), {}, {0: 1.06})
    assert broken(evaluate(case, plan)) == {"source_v_max"}
    assert rules_out(case, plan)
    assert not rules_out(case, plan, source_spread_pu=[0.07])


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e4])
@pytest.mark.parametrize("limit", ["s_max_mva", "i_max_pu", "p_max_mw"])
def test_a_limit_of_zero_forgives_rounding_and_nothing_more(limit, size):
    for surplus, feasible in ((0.0, True), (1e-7, False)):
        powers = (0.1, 0.2 + surplus, -0.3)
        users = [User(f"u{k}", "1", p_mw=size * p) for k, p in enumerate(powers)]
        case = chain([0.001 + 0.001j], users, **({limit: 0.0} if limit == "p_max_mw" else {}))
        if limit != "p_max_mw":
            case = replace(case, lines=[replace(case.lines[0], **{limit: 0.0})])
        assert full_load(case).feasible == feasible
        assert rules_out(case, Plan.full(case)) != feasible


def test_agrees_with_pypower_on_pv_buses():
    runpf = pytest.importorskip("pypower.api").runpf
    options = pytest.importorskip("pypower.api").ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)
    at_limit = 0
    for seed in range(40):
        ppc, case = feeder(seed, opf=False)
        evaluation = full_load(case)
        # PYPOWER's ENFORCE_Q_LIMS raises an IndexError, so buses that yielded are given as PQ.
        for row, drawn in zip(ppc["gen"][1:], evaluation.drawn_mva[len(case.buses) :], strict=True):
            if min(abs(row[3:5] + drawn.imag)) < 1e-9:
                ppc["bus"][int(row[0]), 1], row[2] = 1, -drawn.imag
                at_limit += 1
        solved, converged = runpf(ppc, options)
        assert converged
        assert evaluation.flow.v_pu == pytest.approx(solved["bus"][:, 7], abs=1e-10)
        assert -evaluation.drawn_mva[len(case.buses) :].imag == pytest.approx(
            solved["gen"][1:, 2], abs=1e-7
        )
    assert at_limit > 20


def test_agrees_with_pandapower_on_zip_loads_and_reactive_limits():
    pandapower = pytest.importorskip("pandapower")
    for seed in range(6):
        draw, (_, case) = random.Random(seed), feeder(seed, opf=False)
        generator = case.users[-1]
        # pandapower counts a generator at its limit as load, ZIP and all, so its bus has none.
        loads = [
            replace(user, zip_p=(draw.random() / 2, draw.random() / 2), zip_q=(0.1, 0.6))
            for user in case.users[1 : len(case.buses)]
            if user.bus != generator.bus
        ]
        case = replace(case, users=[*loads, generator])
        net = pandapower.create_empty_network(sn_mva=case.base_mva)
        pandapower.create_buses(net, len(case.buses), vn_kv=math.sqrt(case.base_mva))
        pandapower.create_ext_grid(net, 0)
        for line in case.lines:
            ends = int(line.from_bus), int(line.to_bus)
            pandapower.create_line_from_parameters(net, *ends, 1, line.r_pu, line.x_pu, 0, 99)
        for user in loads:
            names = [f"const_{part}_{power}_percent" for power in "pq" for part in "zi"]
            percent = dict(zip(names, 100 * np.array(user.zip_p + user.zip_q), strict=True))
            pandapower.create_load(net, int(user.bus), user.p_mw, user.q_mvar, **percent)
        limits = {"min_q_mvar": -generator.q_max_mvar, "max_q_mvar": -generator.q_min_mvar}
        pandapower.create_gen(
            net, int(generator.bus), -generator.p_mw, generator.v_set_pu, **limits
        )
        pandapower.runpp(
            net, enforce_q_lims=True, tolerance_mva=1e-11, numba=False, max_iteration=50
        )
        evaluation = full_load(case)
        assert evaluation.flow.v_pu == pytest.approx(list(net.res_bus.vm_pu), abs=1e-9)
        assert evaluation.drawn_mva[:-1].real == pytest.approx(list(net.res_load.p_mw), abs=1e-8)
        assert -evaluation.drawn_mva[-1].imag == pytest.approx(net.res_gen.q_mvar[0], abs=1e-7)
