"""A plan written back into its network is confirmed by the network's own tool."""

import copy
import runpy

import numpy as np
import pandapower as pp
import pytest
import scipy.io
from pandapower.toolbox import nets_equal

from opf_verify.errors import InputError
from opf_verify.formats import apply_plan, load_case, save_network
from opf_verify.formats.matpower.script import read_script
from opf_verify.solvers.solving import solve
from tests.formats.agreement import pypower_solution, run_power_flow
from tests.formats.samples import mat_file, saved
from tests.formats.test_matpower_opf import OPF
from tests.formats.test_pandapower_opf import RANGE, _feeder

pytestmark = pytest.mark.filterwarnings("ignore")
TABLES = ("bus", "gen", "branch", "gencost")
# The loads are in kW until the last statement, which the plan must therefore follow.
IN_KILOWATTS = OPF.replace("1.2\t0.4", "1200\t400") + "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 1e3;\n"


def matrices(script):
    fields = read_script(script)
    return {"version": "2", "baseMVA": 10.0} | {name: fields[name].numbers for name in TABLES}


def python_text(ppc):
    lines = [f"    ppc['{name}'] = array({ppc[name].tolist()})" for name in TABLES]
    head = "from numpy import array\n\ndef feeder():\n    ppc = {'version': '2', 'baseMVA': 10.0}"
    return "\n".join([head, *lines, "    return ppc\n"])


def from_mat_file(path):
    stored = scipy.io.loadmat(path, simplify_cells=True)
    assert stored["remark"] == "kept"
    return stored.get("mpc", stored)


@pytest.mark.parametrize("problem", ["file", "shedding"])
@pytest.mark.parametrize(
    ("suffix", "content", "read"),
    [
        (".m", lambda: IN_KILOWATTS + "end\n", lambda path: matrices(path.read_text())),
        (".py", lambda: python_text(matrices(OPF)), lambda path: runpy.run_path(path)["planned"]()),
        (".mat", lambda: mat_file(matrices(OPF) | {"remark": "kept"}), from_mat_file),
        (
            ".mat",
            lambda: mat_file({"mpc": matrices(OPF), "remark": "kept"}, do_compression=True),
            from_mat_file,
        ),
    ],
)
def test_pypower_confirms_the_plan(tmp_path, problem, suffix, content, read):
    source = saved(tmp_path, f"feeder{suffix}", content())
    case = load_case(
        source, problem=problem, ignore="generator-limits" * (problem != "file") or None
    )
    result = solve(case)
    save_network(source, case, result, target := tmp_path / f"planned{suffix}")
    ppc, before = read(target), matrices(OPF)
    solved = pypower_solution({name: ppc[name] for name in before})
    assert solved["bus"][:, 7] == pytest.approx(list(result.v_pu.values()), abs=1e-8)
    assert solved["gen"][0, 1] == pytest.approx(result.supply_mw)
    assert result.shed_mw > 0.1
    for name, changed in (("bus", [2, 3]), ("gen", [1, 2, 5]), ("branch", []), ("gencost", [])):
        assert np.array_equal(np.delete(ppc[name], changed, 1), np.delete(before[name], changed, 1))


def test_a_script_keeps_its_bytes(tmp_path):
    content = (
        OPF.replace("\n", "\r\n").replace("mpc.bus =", "% Zürich\r\nmpc.bus =").encode("cp1252")
    )
    case = load_case(source := saved(tmp_path, "feeder.m", content))
    save_network(source, case, solve(case), tmp_path / "planned.m")
    assert (tmp_path / "planned.m").read_bytes().startswith(content.replace(b"feeder", b"planned"))


@pytest.fixture
def net():
    net = copy.deepcopy(_feeder())
    net.ext_grid["controllable"], net.ext_grid["max_p_mw"] = True, 1.6
    pp.create_gen(net, 2, 0.1, 0.99, controllable=True, **RANGE | {"max_p_mw": 0.3})
    pp.create_sgen(net, 1, 0.2, scaling=0.5, controllable=True, **RANGE | {"max_p_mw": 0.2})
    pp.create_motor(net, 1, 0.1, 0.9)
    pp.create_poly_cost(net, 1, "load", -5)
    return net


@pytest.mark.parametrize(
    "options", [{}, {"loads": "continuous"}, {"loads": "box"}, {"problem": "file"}]
)
def test_runpp_confirms_the_plan(net, tmp_path, options):
    source, before = saved(tmp_path, "net.json", pp.to_json(net)), copy.deepcopy(net)
    case = load_case(source, **options)
    result = solve(case)
    save_network(source, case, result, tmp_path / "from_file.json")
    save_network(net, case, result, tmp_path / "from_net.json")
    assert nets_equal(net, before)
    apply_plan(net, case, result)
    for name in ("from_file.json", "from_net.json"):
        assert nets_equal(pp.from_json(str(tmp_path / name)), net)
    assert nets_equal(net, before, exclude_elms=["load", "motor", "gen", "sgen", "ext_grid"])
    run_power_flow(net, enforce_q_lims=True)
    assert list(net.res_bus.vm_pu) == pytest.approx(list(result.v_pu.values()), abs=1e-7)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(result.supply_mw, abs=1e-6)
    assert result.shed_mw > 0.1


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("feeder.m", "planned.json", "end the name in .m"),
        ("feeder.m", "my plan.m", "named like its function"),
        ("feeder.m", "feeder.m", "is also an input"),
        ("examples/two-buses.json", "planned.json", "only a MATPOWER case or a pandapower"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, source, target, message):
    path = saved(tmp_path, source, OPF) if source == "feeder.m" else source
    case = load_case(path)
    with pytest.raises(InputError, match=message):
        save_network(path, case, solve(case), tmp_path / target)
