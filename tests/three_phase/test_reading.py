"""What is read, and our power flow against OpenDSS's and pandapower's."""

import json

import numpy as np
import pytest

from opf_verify import (
    InputError,
    Plan,
    UnsupportedError,
    evaluate,
    load_case,
    load_claim,
    save_case,
    scip_optimum,
    solve,
)
from opf_verify.audit import audit
from opf_verify.formats import case_from_document, case_to_document
from tests.three_phase import engine
from tests.three_phase.engine import VILLAGE, variant

EVERY_MODEL = [
    *(
        f"New Load.m{model}{k} bus1={bus} phases=1 kv={kv} kw=25 kvar=12 model={model} "
        "cvrwatts=0.7 cvrvars=2.6 zipv=[0.2 0.3 0.5 0.6 -0.1 0.5 0.4]"
        for model in range(1, 9)
        for k, (bus, kv) in enumerate(
            [("cross.1", 6.3), ("cross.2", 8), ("green.2", 5), ("green.1", 14)]
        )
    ),
    "New Load.open bus1=green.1.2.3 phases=2 conn=delta kv=11 kva=40 pf=-0.9",
    "New Generator.hydro bus1=green kv=11 kw=60 kvar=-10 conn=delta vminpu=0.97",
    "New PVSystem.roof bus1=farm.3 phases=1 kv=6.35 pmpp=40 kva=50 pf=0.95",
    "New Storage.battery bus1=cross kv=11 kwrated=30 kva=30 kwhrated=90 state=discharging",
    "New Reactor.shunt bus1=cross kv=11 kvar=20",
    "New Line.loop bus1=head bus2=green linecode=main length=30 units=km",
    "Set LoadMult=1.1",
]


def disagreement(case, served):
    engine.serve(case, served)
    flow = evaluate(case, Plan(served)).flow
    return np.abs(
        flow.network.points @ flow.volts / case.base_volts - engine.phasors_pu(case)
    ).max()


def test_every_load_model_agrees_with_opendss_in_each_of_its_ranges(tmp_path):
    case = load_case(path := variant(tmp_path, *EVERY_MODEL))
    assert not [item for item in case.reading if item.status == "unused"]
    engine.settle(path)
    random, fixed = np.random.default_rng(1), [user.kind == "fixed" for user in case.users]
    assert sum(fixed) == 3
    for fraction in (1, 0.8, 0.5, 0.2):
        assert (
            disagreement(case, np.maximum(random.random(len(fixed)) < fraction, fixed) * 1.0) < 1e-7
        )
        losses = evaluate(case, Plan.full(case)).flow.losses_mw
        assert fraction < 1 or losses == pytest.approx(engine.dss.Circuit.Losses()[0] / 1e6)


@pytest.mark.parametrize(
    ("file", "nodes", "lowest", "losses_kw"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 41, 0.960843, 112.391),
        ("34Bus/ieee34Mod1.dss", 95, 0.923096, 273.513),
        ("37Bus/ieee37.dss", 117, 0.871030, 152.345),
        ("123Bus/IEEE123Master.dss", 278, 0.979213, 95.978),
        ("LVTestCase/Master.dss", 2721, 1.026393, 0.880),
        ("ckt5/Master_ckt5.dss", 3437, 0.942929, 266.025),
        ("8500-Node/Master.dss", 8531, 0.925651, 1210.259),
    ],
)
def test_the_public_feeders(shared, file, nodes, lowest, losses_kw):
    case = load_case(shared / "opendss" / file)
    flow = evaluate(case, Plan.full(case)).flow
    assert not [item for item in case.reading if item.status == "unused"]
    assert case.circuit.node_count == nodes
    assert min(flow.v_pu[:nodes]) == pytest.approx(lowest, abs=1e-6)
    assert 1e3 * flow.losses_mw == pytest.approx(losses_kw, abs=1e-3)


def test_limits_are_by_phase_and_between_phases_where_ungrounded(village):
    limited = {village.buses[k].id for k in village.limited}
    assert {"farm.3", "house.1", "house.2", "mill.1.2", "mill.2.3", "mill.3.1"} <= limited
    assert not {"mill.1", "grid.1", "green.1.2"} & limited


def test_only_stated_ratings_are_limits(tmp_path):
    more = "New Line.x bus1=green bus2=x normamps=400\nNew Transformer.t buses=[x y] kvs=[11 11]"
    document = case_to_document(load_case(variant(tmp_path, more, "Set NormVminpu=0.91")))
    ratings = {row[0]: row[4:] for row in document["lines"]}
    assert ratings["line.north.2"] == [200, None]
    assert ratings["line.x.1"] == [400, None]
    assert ratings["line.spur.3"] == ratings["transformer.t"] == [None, None]
    assert ratings["transformer.mill"] == [None, pytest.approx(0.693)]
    assert document["buses"][-1]["v_min_pu"] == 0.91


def test_an_open_line_cuts_loads_off(tmp_path):
    case = load_case(variant(tmp_path, "Open Line.spur 1"))
    assert {user.id for user in case.cut_off} == {"dairy", "barn", "house"}
    assert "cut off" in audit(case.with_voltage_limits(0.8, 1.1))._repr_html_()


@pytest.mark.parametrize(
    "line", ["New Isource.i bus1=green amps=1", "Reduce", "Set mode=daily", "Set cktmodel=positive"]
)
def test_what_the_model_lacks_leaves_the_verdict_undecided(tmp_path, line):
    case = load_case(variant(tmp_path, line), v_min=0.8, v_max=1.2)
    assert audit(case, prove=False).verdict == "undecided"


def test_a_converted_case_is_the_same_case(village, tmp_path):
    save_case(village, tmp_path / "case.json")
    again = load_case(tmp_path / "case.json")
    assert case_to_document(again) == case_to_document(village)
    assert evaluate(again, Plan.full(again)).flow.v == evaluate(village, Plan.full(village)).flow.v


@pytest.mark.parametrize(
    ("key", "at", "value"),
    [
        ("legs", 1, 999),
        ("legs", 3, 0),
        ("elements", 2, [1.0]),
        ("lines", 2, []),
        ("pairs", 0, -1),
        ("laws", 0, [None, []]),
    ],
)
def test_a_damaged_native_file_is_refused(village, key, at, value):
    document = json.loads(json.dumps(case_to_document(village)))
    document[key][0][at] = value
    with pytest.raises(InputError, match=key):
        case_from_document(document)


def test_balanced_methods_refuse_it(village):
    with pytest.raises(UnsupportedError, match="balanced"):
        scip_optimum(village)
    with pytest.raises(InputError, match="only the search"):
        solve(village, method="reference")
    with pytest.raises(InputError, match="three-phase"):
        load_case(VILLAGE, source_cost=1)


def test_pandapowers_asymmetric_loads():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    high, low, far = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_ext_grid(net, high, 1.02, 10, s_sc_max_mva=20, rx_max=0.2, x0x_max=2, r0x0_max=0.3)
    zero = {"vk0_percent": 5, "vkr0_percent": 1, "mag0_percent": 300, "mag0_rx": 0.1}
    pp.create_transformer(net, high, low, "0.4 MVA 20/0.4 kV", tap_pos=-1)
    for column, value in (zero | {"si0_hv_partial": 0.8, "vector_group": "Dyn"}).items():
        net.trafo[column] = value
    pp.create_line_from_parameters(
        net,
        low,
        far,
        0.3,
        0.2,
        0.08,
        260,
        0.3,
        r0_ohm_per_km=0.7,
        x0_ohm_per_km=0.3,
        c0_nf_per_km=90,
    )
    pp.create_asymmetric_load(net, far, p_a_mw=0.03, p_b_mw=0.01, q_a_mvar=0.005, q_c_mvar=0.004)
    pp.create_asymmetric_load(net, far, p_a_mw=0.01, p_c_mw=0.02, type="delta", scaling=0.5)
    pp.create_asymmetric_sgen(net, far, p_b_mw=0.01)
    pp.create_load(net, low, 0.05, 0.01)
    case = load_case(net, v_min=0.9, v_max=1.1)
    net.load.loc[0, "in_service"] = False
    pp.runpp_3ph(net, numba=False)
    outcome = audit(case, load_claim(net, case), prove=False)
    assert outcome.verdict == "holds"
    assert outcome.recomputed.served["load0"] == 0
    assert outcome.finding("voltages").evidence["error"] < 1e-6
    net.res_bus_3ph.loc[far, "vm_b_pu"] += 0.002
    assert audit(case, load_claim(net, case), prove=False).finding("voltages").verdict == "refuted"
