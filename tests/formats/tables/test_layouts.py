"""The usual ways to lay out a feeder's tables, none of which needs a flag."""

import math

import pytest

from opf_verify.errors import InputError
from opf_verify.formats import load_case
from tests.formats.samples import saved, unused
from tests.formats.tables.studies import (
    BASE,
    DEMANDS,
    IMPEDANCES,
    LINES,
    LOADS,
    case_of,
    demands,
    impedances,
)

ROWS = "A,B,1,2\nB,C,3,4\n"


@pytest.mark.parametrize(
    "text",
    [
        "Sending node,Receiving node,Line resistance (Ω),Line reactance (Ω)\n" + ROWS,
        "FromBus,ToBus,Rohm,Xohm\n" + ROWS,
        "From Bus No.,To Bus No.,Resistance R [ohms],Reactance X [ohms]\n" + ROWS,
        "Node,,Impedance (ohm),\nFrom,To,R,X\n" + ROWS,
        ",,Impedance,\nFrom,To,R,X\n,,(ohm),(ohm)\n" + ROWS,
        "Sending,Receiving,Resistance,Reactance\nnode,node,ohm,ohm\n" + ROWS,
        "#from,to,r_ohm,x_ohm\n" + ROWS,
        "From,To,R (ohm),X (ohm),R0 (ohm),is_switch\nA,B,1,2,3,False\nB,C,3,4,9,True\n",
        "From,To,R (ohm),X (ohm),In service,State\nA,B,1,2,y,NC\nB,C,3,4,y,NC\nC,A,1,1,y,open\n",
        "From,To,R,X\nA,B,1 ohm,2 Ω\nB,C,3 ohm,4 ohm\n",
        ",From,To,R (ohm),X (ohm)\n0,A,B,1,2\n1,B,C,3,4\n",
        ",,From,To,R (ohm),X (ohm)\n,,A,B,1,2\n,,B,C,3,4\n",
        "S.No,From,To,Length,R (ohm),X (ohm),B\n1,A,B,7,1,2,0\n1,B,C,9,3,4,0\n",
        "From,To,km,R (ohm/km),R (ohm),X (ohm)\nA,B,2,0.5,1,2\nB,C,2,1.5,3,4\n",
        "From,To,Length,Length unit,R (ohm/km),X (ohm/km)\nA,B,500,m,2,4\nB,C,1,km,3,4\n",
        "From,To,R (ohm),X (ohm),Parallel\nA,B,2,4,2\nB,C,3,4,1\n",
        "From,To,R (ohm),X (ohm),Switch\nA,B,1,2,\nB,C,3,4,\nC,A,5,5,N/O\n",
        "From,To,R (ohm),X (ohm),Normally open\nA,B,1,2,no\nB,C,3,4,no\nC,A,5,5,yes\n",
        "From,To,R (ohm),X (ohm)\nMain line\nA,B,1,2\nSpur\nB,C,3,4\nTotal,,4,6\n"
        "* as built, 2024\n",
        "From,To,R (ohm),X (ohm)\nA,B,1,2\n\nFrom,To,R (ohm),X (ohm)\nB,C,3,4\n",
        "From  To  R (ohm)  X (ohm)\n----  --  -------  -------\nA     B   1   2\n"
        "B     C   3   4\n",
        "| From | To | R (ohm) | X (ohm) |\n|---|---|---|---|\n| A | B | 1 | 2 |\n"
        "| B | C | 3 | 4 |",
        "From,To,Type,Length (m),,Type,R (ohm/km),X (ohm/km)\nA,B,dog,500,,Dog,2,4\n"
        "B,C,Cat,1000,,Cat,3,4",
        "Cable,R (ohm/km),X (ohm/km)\nDog,1,2\n\nFrom,To,Cable,km,R (ohm),X (ohm)\n"
        "A,B,Dog,1,,\nB,C,,,3,4",
    ],
)
def test_lines(tmp_path, text):
    case = case_of(tmp_path, lines=text, settings=BASE)
    assert (impedances(case), unused(case)) == (IMPEDANCES, set())


@pytest.mark.parametrize(
    "text",
    [
        "Node,Active power P (kW),Reactive power Q (kVAr)\nB,400,300\nC,120,50\n",
        "Load,Connection bus,kW,kvar\nmill,B,400,300\nfarm,C,120,50\n",
        "Bus,P (kW),Q (kvar)\nB,400,300\nC,120,50\n,520,350\n",
        "Bus,Load,\n,kW,kvar\nB,400,300\nC,120,50\n",
        "Bus,Maximum demand (kVA),Peak load (kW)\nB,500,400\nC,130,120\n",
        "Bus,P (MW),Q (Mvar),S (MVA),PF\nB,.4,.3,.5,0.8\nC,.12,.05,.13,0.92\n",
        "Bus,P (kW),Q (kvar),Customers,Year built,Owner\nB,400,300,12,1998,x\nC,120,50,3,2004,y\n",
        LOADS
        + "Total,,520,350\n\nNotes:\n1. Metered in 2025, at noon\nSource: the utility, 2025\n",
        "Bus,P (kW),Q (kvar)\nB,400,300\nSubtotal,400,300\nC,120,50\nGrand total,520,350\n",
        "Total load = 520 kW\nProject no.,P-17,,Rev,3\nDate,2026-01-05\n" + LOADS,
    ],
)
def test_loads(tmp_path, text):
    case = case_of(tmp_path, loads=text)
    assert (demands(case), unused(case)) == (DEMANDS, set())


@pytest.mark.parametrize(
    "text",
    [
        "Substation voltage = 1.03 pu\nV min = 0.94 pu; V max = 1.06 pu",
        "Parameter,Value,Unit\nSource voltage,10.3,kV\nVoltage limits,±6,%\nFrequency,50,Hz",
        "Setting,Unit,Value,Comment\nSlack voltage,%,103,agreed\nVoltage range,pu,0.94 to 1.06,",
        "Parameter,Min,Max,Unit\nVoltage,0.94,1.06,pu\nSource voltage: 1.03 p.u.",
        "1,Slack bus voltage,1.03,pu\n2,Minimum voltage,-6%\n3,Maximum voltage,+6%",
        "Source voltage (pu)\n1.03\n0.94,V min (pu)\nV max = 106%",
        "Voltage at source 1.03 pu\nVoltage limits,0.94,1.06,pu",
        "source_v_pu,v_min_pu,v_max_pu\n1.03,0.94,1.06",
        "Note: the source voltage is 1.03 pu.\nStatutory voltage limits: +6%/-6%",
        "Client,Someone,,Source voltage,1.03,pu\nVoltage band (%),94 - 106",
    ],
)
def test_settings(tmp_path, text):
    case = case_of(tmp_path, cover=text)
    figures = (case.sources[0].v_pu, case.buses[1].v_min_pu, case.buses[1].v_max_pu)
    assert (figures, unused(case)) == (pytest.approx((1.03, 0.94, 1.06)), set())


def test_one_file_holds_tables_one_under_another(tmp_path):
    case = load_case(saved(tmp_path, "all.csv", f"Lines\n{LINES}\nLoads\n{LOADS}\n{BASE}"))
    assert (impedances(case), demands(case), unused(case)) == (IMPEDANCES, DEMANDS, set())


@pytest.mark.parametrize(
    "buses",
    [
        "Bus,Type,Vm (pu)\nC,slack,1.04\nB,PQ,1\nA,PQ,1",
        "ID,Bus type,Voltage (kV)\nC,REF,10.4\nB,PQ,10\nA,PQ,10",
    ],
)
def test_a_table_of_buses_gives_the_source_and_its_voltage(tmp_path, buses):
    (source,) = case_of(tmp_path, buses=buses).sources
    assert (source.bus, source.v_pu) == ("C", pytest.approx(1.04))


def test_a_pv_bus_holds_its_voltage(tmp_path):
    buses = """Bus,Type,V (pu),Pg (kW),Pd (kW),Qd (kvar),Q min (kvar),Q max (kvar)
    A,slack,1.02,999,0,0,0,0
    B,PQ,1,0,400,300,0,0
    C,PV,1.01,200,120,50,-80,90"""
    case = case_of(tmp_path, loads=None, buses=buses)
    unit = case.users[-1]
    assert (unit.p_range_mw, unit.q_range_mvar, unit.v_set_pu) == (
        (-0.2, -0.2),
        (-0.09, 0.08),
        1.01,
    )
    assert (demands(case)[:2], len(case.users), unused(case)) == (DEMANDS, 3, set())


def test_a_transformer_sets_the_voltage_of_the_lines_behind_it(tmp_path):
    transformers = "From,To,Rating (kVA),HV (kV),LV (kV),uk (%),X/R\nC,D,500,10,0.4,5,0.75"
    lines = BASE + LINES + "L3,D,E,0.016,0.032\n"
    case = case_of(tmp_path, lines=lines, transformers=transformers)
    # 5% on 0.5 MVA is 0.1 pu, and 0.4 kV makes the base impedance 0.16 ohm.
    assert impedances(case)[2:] == [("D", "E", 0.1, 0.2), ("C", "D", 0.08, 0.06)]
    with pytest.raises(InputError, match="lines in ohms on both sides"):
        case_of(tmp_path, lines=lines, transformers="From,To,Rating (kVA),uk (%)\nC,D,500,5")


def test_capacitance_needs_the_frequency(tmp_path):
    lines = "From,To,km,R (ohm),X (ohm),c_nf_per_km\nA,B,2,1,2,250\nB,C,1,3,4,0"
    with pytest.raises(InputError, match="needs the frequency"):
        case_of(tmp_path, lines=lines, cover=BASE)
    told = case_of(tmp_path, {"unit": "c_nf_per_km=nF/km at 50 Hz"}, lines=lines)
    stated = case_of(tmp_path, lines=lines, cover=BASE + "Frequency = 50 Hz")
    expected = pytest.approx(100 * math.tau * 50 * 500e-9)
    assert (told.lines[0].b_pu, stated.lines[0].b_pu) == (expected, expected)


@pytest.mark.parametrize(
    ("heading", "price"),
    [
        ("Value of lost load ($/MWh)", "3000"),
        ("VoLL (€/kWh)", "3"),
        ("Interruption cost [NGN/kWh]", "3"),
        ("cost_eur_per_mwh", "3000"),
        ("Shedding cost (p/kWh)", "300"),
        ("Cost per MWh", '"£3,000.00"'),
    ],
)
def test_a_cost_of_energy_prices_a_load(tmp_path, heading, price):
    case = case_of(tmp_path, loads=f"Bus,P (kW),{heading}\nB,400,{price}")
    assert case.users[0].shed_cost == pytest.approx(1200)


def test_priorities_ask_for_costs(tmp_path):
    loads = "Bus,P (kW),Priority\nB,400,1\nC,120,2"
    assert unused(case_of(tmp_path, loads=loads), "--priority-cost 1=COST") == {"cost"}
    told = case_of(tmp_path, {"priority_cost": ["1=100", "2=10"]}, loads=loads)
    tabled = case_of(tmp_path, loads=loads, tiers="Priority,VoLL (per MWh)\n1,100\n2,10")
    for case in (told, tabled):
        assert ([user.shed_cost for user in case.users], unused(case)) == ([40, 1.2], set())


def test_an_id_stands_beside_a_name(tmp_path):
    loads = "Customer,Ref,Bus,S (kVA),PF,Interruptible\nThe mill,C1,B,500,0.8 lead,no"
    (user,) = case_of(tmp_path, loads=loads).users
    assert (user.id, user.name, user.kind) == ("C1", "The mill", "fixed")
    assert (user.p_mw, user.q_mvar) == pytest.approx((0.4, -0.3))


def test_a_generator_is_dispatched_only_in_the_files_own_problem(tmp_path):
    generators = "ID,Bus,P (kW),P min (kW),P max (kW),Cost (per MWh)\nG,C,50,10,80,40"
    case = case_of(tmp_path, generators=generators)
    assert demands(case)[-1] == ("C", -0.05, 0)
    assert unused(case, "--problem file") == {"freedom", "cost"}
    case = case_of(tmp_path, {"problem": "file"})
    assert (case.users[-1].p_range_mw, case.users[-1].p_cost.of(-0.05)) == ((-0.08, -0.01), 2)
    assert not unused(case)


def test_loads_of_tables_replace_those_of_another_format(tmp_path):
    from opf_verify.formats import save_case

    save_case(case_of(tmp_path), path := tmp_path / "case.json")
    case = load_case(path, users=saved(tmp_path, "new.csv", "Bus,P (kW)\nC,70"))
    assert demands(case) == [("C", 0.07, 0)]
