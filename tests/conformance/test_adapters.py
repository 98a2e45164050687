"""A few cases through each adapter. tools/real_tools.py makes the full runs."""

from dataclasses import replace
from functools import partial

import pytest

from opf_verify.conformance import adapters, conform
from opf_verify.errors import UnsupportedError
from tests.conformance.helpers import edge_case, trial_of
from tools.real_tools import RUNS

pytestmark = pytest.mark.filterwarnings("ignore")

NEEDS = {
    "runpp": "pandapower",
    "runopp": "pandapower",
    "runpf": "pypower",
    "runopf": "pypower",
    "power-grid-model": "power_grid_model",
    "misocp": "cvxpy",
}


@pytest.mark.parametrize("run", NEEDS)
def test_a_tool_keeps_its_promise(run):
    pytest.importorskip(NEEDS[run])
    tool, promise = RUNS[run]
    report = conform(
        tool, examples=4 if NEEDS[run] == "pandapower" else 8, time_limit=300, **promise
    )
    assert report, report


def test_a_slack_cone_is_not_physics():
    trial = trial_of(partial(adapters.cvxpy_misocp, with_flows=True), edge_case("optimum-zero"))
    assert trial.failed_checks == ["figures"]


def test_the_relaxation_hides_an_overvoltage():
    case = edge_case("overvoltage")
    assert trial_of(adapters.cvxpy_misocp, case).failed_checks == ["feasibility"]


def test_an_adapter_refuses_what_it_would_drop():
    case = edge_case("star")
    with pytest.raises(UnsupportedError, match="discrete"):
        adapters.pandapower_runpp(case)
    tapped = replace(case, lines=[replace(line, tap=1.05) for line in case.lines])
    with pytest.raises(UnsupportedError, match="taps"):
        adapters.cvxpy_misocp(tapped)
