"""Nothing in a table is passed over: it is used, harmless, or leaves findings undecided."""

import pytest

from opf_verify.audit import audit
from opf_verify.errors import InputError
from tests.formats.samples import unused
from tests.formats.tables.studies import BASE, LINES, LOADS, case_of


def with_column(table, heading, *cells):
    rows = zip(table.splitlines(), [heading, *cells], strict=True)
    return "\n".join(f"{row},{cell}" for row, cell in rows)


@pytest.mark.parametrize(
    ("texts", "name", "effects"),
    [
        ({"loads": with_column(LOADS, "Solar (kW)", 10, 0)}, "Solar (kW)", {"network"}),
        ({"loads": with_column(LOADS, "Customer (kW)", 10, 5)}, "Customer (kW)", {"network"}),
        ({"loads": with_column(LOADS, "Diversity", 0.8, 0.9)}, "Diversity", {"network"}),
        ({"loads": with_column(LOADS, "Weight", 5, 1)}, "Weight", {"cost"}),
        ({"loads": with_column(LOADS, "Damage (£)", 5, 1)}, "Damage (£)", {"cost"}),
        ({"loads": with_column(LOADS, "Critical", "yes", "no")}, "Critical", {"limit"}),
        ({"loads": with_column(LOADS, "Notes", "must not be shed", "")}, "Notes", {"network"}),
        ({"loads": with_column(LOADS, "Type", "constant Z", "PQ")}, "Type", {"network"}),
        ({"lines": BASE + with_column(LINES, "Stauts", "on", "off")}, "Stauts", {"network"}),
        ({"lines": BASE + with_column(LINES, "Remark", "", "N/O")}, "Remark", {"network"}),
        ({"lines": BASE + with_column(LINES, "Fuse limit (A)", 9, 9)}, "Fuse limit (A)", {"limit"}),
        ({"cover": "Transformer capacity,5,MVA"}, "Transformer capacity", {"limit"}),
        ({"cover": "Energy price = 80 €/MWh"}, "Energy price", {"cost"}),
        ({"cover": "Diversity factor 0.8 applies"}, "cover:row 1", {"network"}),
        ({"cover": "Line L2 is open"}, "cover:row 1", {"network"}),
        ({"cover": "Voltage >= 0.97 pu"}, "Voltage >", {"network"}),
        ({"loads": with_column(LOADS, "Critical", "yes", "")}, "Critical", {"limit"}),
        ({"loads": with_column(LOADS, "Include?", "no", "no")}, "Include?", {"network"}),
        ({"loads": with_column(LOADS, "Type", "home", "capacitor")}, "Type", {"network"}),
        ({"loads": with_column(LOADS, "Quantity", 10, 2)}, "Quantity", {"network"}),
        ({"loads": "Bus,P (kW)\nB,-400\nC,-120"}, "signs", {"network"}),
        ({"cover": "Growth: 1.2"}, "Growth", {"network"}),
        ({"cover": "Voltage limits: see the code, 6% or so"}, "Voltage limits", {"limit"}),
        ({"cover": "The busbar stays at 1.03 pu"}, "cover:row 1", {"network"}),
        ({"cover": "Source voltage = 1.0 pu, or 1.03 pu in winter"}, "cover", {"network"}),
        ({"cover": "Total load = 600 kW"}, "Total load", {"network"}),
        ({"loads": LOADS + "Total,,600,350"}, "totals", {"network"}),
        ({"loads": LOADS + "All loads are scaled by 1.1"}, "loads:row 4", {"network"}),
        ({"batteries": "Site,Size (kWh),Inverter (kW)\nB,100,50"}, "batteries", {"network"}),
        ({"numbers": "1,2,3\n4,5,6"}, "numbers", {"network"}),
        ({"loads": "Bus,P (kW),Tag\nB,1,w\nC,2,w\nB,3,s\nC,4,s"}, "Tag", {"network"}),
    ],
)
def test_what_could_matter_is_unused_until_it_is_ignored(tmp_path, texts, name, effects):
    assert unused(case_of(tmp_path, **texts)) == effects
    ignored = case_of(tmp_path, {"ignore": [name]}, **texts)
    assert not unused(ignored)
    assert any(item.status == "ignored" for item in ignored.reading)


@pytest.mark.parametrize(
    "cover",
    [
        "33/11 kV substation, feeder 12\nProject: 11 kV reinforcement\nJob no.,4711\nRev,2",
        "Table 2.1: Peak demand on the 6.6 kV feeder\n3.2 Voltage profile\nSource: A",
        "Rev,Date,Author\n1,2026-01-05,AB\n2,2026-02-01,CD",
        "Date: 05/01/2026\nPage 1 of 3\nTel: 0123 456789\nStatus: Final",
    ],
)
def test_a_cover_with_no_figure_is_harmless(tmp_path, cover):
    assert not unused(case_of(tmp_path, cover=cover))


def test_an_unused_limit_leaves_the_verdict_undecided(tmp_path):
    assert audit(case_of(tmp_path)).verdict.value == "holds"
    assert audit(case_of(tmp_path, cover="Import limit = 0.1 MW")).verdict.value == "undecided"


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"cover": "Base voltage = 11 kV"}, "stated twice"),
        ({"cover": "Source: C"}, "its text names 'C'"),
        ({"loads": "Bus,Supplied (kVA)\nB,400"}, "lacks a column"),
        ({"cover": "Source voltage = 1.03"}, "does not say its unit"),
        ({"cover": "Source voltage = 1 pu", "buses": "Bus,V (pu)\nA,1.04"}, "1.04 and 1 pu"),
        ({"loads": with_column(LOADS, "S (kVA)", 900, 130)}, "does not agree"),
        ({"lines": BASE + with_column(LINES, "Tap", 1, 3)}, "ratio of the turns"),
        ({"loads": "Scenario,Bus,P (kW)\nPeak,B,1\nPeak,C,1\n,B,2\nLow,B,1"}, "scenario"),
    ],
)
def test_what_can_be_read_in_two_ways_is_refused(tmp_path, texts, message):
    with pytest.raises(InputError, match=message):
        case_of(tmp_path, **texts)


def test_a_title_that_speaks_of_generation_casts_doubt_on_loads(tmp_path):
    case = case_of(tmp_path, loads=None, **{"wind feeder": LOADS})
    assert unused(case, "may be generation") == {"network"}
    case = case_of(tmp_path, {"sheet": "wind feeder=generation"}, loads=None)
    assert ([user.p_mw for user in case.users], unused(case)) == ([-0.4, -0.12], set())
