"""The benchmark's cases that are not the paper's."""

from opf_verify.case import Bus, Case, Line, Plan, Source, User
from opf_verify.formats import load_case
from opf_verify.powerflow.evaluation import evaluate

SHAPES = ("path", "bushy")

_USUAL_V_MIN, _SLACK_V_MAX = 0.95, 1.1
_CHILDREN = {"path": 1, "bushy": 4}


def matpower_case(name: str) -> tuple[Case, float]:
    """The case, and a lowest voltage that full load breaks: 0.95, or half of the full-load drop."""
    case = load_case(f"matpower:{name}", v_min=_USUAL_V_MIN, v_max=_SLACK_V_MAX)
    full = evaluate(case, Plan.full(case))
    if full is None or full.worst["v_min"].broken:
        return case, _USUAL_V_MIN
    v_min = round((min(full.flow.v_pu) + min(source.v_pu for source in case.sources)) / 2, 4)
    return case.with_voltage_limits(v_min, None), v_min


def tree_case(shape: str, buses: int) -> Case:
    """One user a bus and 1 MW in all, with a voltage drop of a few percent at any size."""
    children = _CHILDREN[shape]
    r_pu = 0.03 / buses if shape == "path" else 0.03
    return Case(
        name=f"{shape} of {buses}",
        sources=[Source("0")],
        buses=[Bus(str(k)) for k in range(buses)],
        lines=[
            Line(str((k - 1) // children), str(k), r_pu, r_pu, s_max_mva=2.0)
            for k in range(1, buses)
        ],
        users=[
            User(f"u{k}", str(k), "discrete", 1 / buses, 0.4 / buses, 1.0) for k in range(1, buses)
        ],
    )
