"""How far opfcert's power flow of an imported case is from that of the format's own program.

`python -m tests.formats.agreement` prints the table in docs/measurements/networks.md.
"""

import copy
import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opf_verify.case import Plan, evaluate
from opf_verify.formats import load_case
from opf_verify.formats.matpower.mpc import named_case_path

# The cases of MATPOWER 8.1 that are trees or forests with no PV bus.
RADIAL_MATPOWER = re.findall(
    r"\S+",
    """case10ba case118zh case1197 case12da case136ma case141 case15da case15nbr case16am case16ci
    case17me case18 case18nbr case22 case28da case33bw case33mg case34sa case38si case51ga case51he
    case533mt_hi case533mt_lo case69 case70da case74ds case85 case94pi""",
)


class Errors(NamedTuple):
    v_pu: float
    angle_deg: float
    flow_mva: float


def full_load(case):
    return evaluate(case, Plan.full(case)).flow


def _errors(case, v_pu, angle_deg, flows):
    flow = full_load(case)
    assert set(v_pu) == set(case.bus_index)
    buses = list(zip(case.bus_index, flow.v_pu, flow.angle_deg, strict=True))
    return Errors(
        max(abs(v - v_pu[bus]) for bus, v, _ in buses),
        max(abs(math.remainder(angle - angle_deg[bus], 360)) for bus, _, angle in buses),
        max(
            max(abs(ours.from_mva - theirs[0]), abs(ours.to_mva - theirs[1]))
            for ours, theirs in zip(flow.lines, flows, strict=True)
            if theirs is not None
        ),
    )


def independent_ppc(name):
    """A packaged case for PYPOWER, sharing no code with the reader.

    Each conversion is recognised by its text and written out again here.
    """
    text = named_case_path(name).read_text(encoding="latin-1")

    def number(cell):
        top, _, bottom = cell.partition("/")
        return float(top) / (math.sqrt(3) if bottom == "sqrt(3)" else float(bottom or 1))

    def matrix(field):
        body = re.sub("%.*", "", re.search(rf"mpc\.{field} = \[(.*?)\];", text, re.DOTALL)[1])
        rows = filter(None, (row.replace(";", "").split() for row in body.splitlines()))
        return np.array([[number(cell) for cell in row] for row in rows])

    base = number(re.search(r"mpc\.baseMVA = (.*?);", text)[1])
    bus, branch, gen = matrix("bus"), matrix("branch")[:, :13], matrix("gen")
    if "/ (Vbase^2 / Sbase);" in text:
        branch[:, 2:4] *= base / bus[0, 9] ** 2
    if "mpc.bus(:, [PD, QD]) / 1e3;" in text:
        bus[:, 2:4] /= 1000
    if "pf = 0.85;" in text:
        bus[:, 2:4] = bus[:, [2]] * [0.85, math.sqrt(1 - 0.85**2)]
    gen = np.pad(gen, ((0, 0), (0, 21 - gen.shape[1])))
    return {"version": "2", "baseMVA": base, "bus": bus, "gen": gen, "branch": branch}


def pypower_solution(ppc):
    from pypower.api import ppoption, runpf

    # The 1e-8 ohm line of case16am keeps Newton's mismatch above the tighter tolerances.
    for tolerance in (1e-10, 1e-8, 1e-6):
        solved, success = runpf(ppc, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=tolerance))
        if success:
            return solved
    raise AssertionError("PYPOWER did not converge")


def against_pypower(case, ppc):
    solved = pypower_solution(ppc)
    by_bus = [{str(int(row[0])): row[column] for row in solved["bus"]} for column in (7, 8)]
    flows = [(complex(*row[13:15]), complex(*row[15:17])) for row in solved["branch"] if row[10]]
    return _errors(case, *by_bus, flows)


def run_power_flow(net, **options):
    import pandapower

    with warnings.catch_warnings(action="ignore"):
        pandapower.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50, **options)
    return net


def against_runpp(case, net):
    net = run_power_flow(copy.deepcopy(net))
    live = net.res_bus.dropna(subset="vm_pu").rename(index=str)
    flows = {}
    for table, sides in (("line", "from to"), ("trafo", "hv lv"), ("impedance", "from to")):
        for index, row in net[f"res_{table}"].iterrows():
            ends = [complex(row[f"p_{side}_mw"], row[f"q_{side}_mvar"]) for side in sides.split()]
            flows[f"{table}{index}"] = ends
    theirs = [None if line.id.startswith("switch") else flows[line.id] for line in case.lines]
    return _errors(case, dict(live.vm_pu), dict(live.va_degree), theirs)


def pandapower_families():
    """Each family's networks, as functions that build them."""
    import pandapower.networks as networks
    import simbench

    def named(pattern):
        return [each for name, each in vars(networks).items() if re.fullmatch(pattern, name)]

    def each_of(function, *arguments):
        return [lambda given=given: function(*given) for given in arguments]

    dickert = [
        (size, kind, customers, case)
        for size, kind, customers in [
            ("short", "cable", "single"),
            ("short", "cable", "multiple"),
            ("middle", "cable", "multiple"),
            ("middle", "C&OHL", "multiple"),
            ("long", "cable", "multiple"),
            ("long", "C&OHL", "multiple"),
        ]
        for case in ("good", "average", "worse")
    ]
    rural = [
        (f"1-{grid}--{scenario}-{switches}",)
        for grid in ("LV-rural1", "LV-rural2", "LV-rural3", "MV-rural")
        for scenario, switches in ((0, "sw"), (0, "no_sw"), (2, "sw"))
    ]
    return {
        "CIGRE MV and LV": [
            *each_of(networks.create_cigre_network_mv, (False,), ("pv_wind",), ("all",)),
            networks.create_cigre_network_lv,
        ],
        "Kerber": named("(create_kerber|kb_extrem)_.*"),
        "Dickert": each_of(networks.create_dickert_lv_network, *dickert),
        "mv_oberrhein": [
            *each_of(networks.mv_oberrhein, ("load",), ("generation",)),
            lambda: networks.mv_oberrhein(include_substations=True),
        ],
        "open ring, case33bw and others": named(
            "simple_mv_open_ring_net|case33bw|simple_four_bus_system|panda_four_load_branch|"
            "four_loads_with_branches_out|create_synthetic_voltage_control_lv_network"
        ),
        "SimBench rural": each_of(simbench.get_simbench_net, *rural),
    }


def _print_row(family, errors):
    worst = " | ".join(f"{each:.0e}" for each in np.max(errors, axis=0))
    print(f"| {family} | {len(errors)} | {worst} |", flush=True)


def main():
    import pandapower

    cases = [(load_case(f"matpower:{name}"), independent_ppc(name)) for name in RADIAL_MATPOWER]
    _print_row("MATPOWER 8.1", [against_pypower(*pair) for pair in cases])
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "net.json"))
        for family, builders in pandapower_families().items():
            errors = []
            for net in (build() for build in builders):
                pandapower.to_json(net, path)
                both = [against_runpp(load_case(origin), net) for origin in (net, path)]
                errors.append(np.max(both, axis=0))
            _print_row(family, errors)


if __name__ == "__main__":
    main()
