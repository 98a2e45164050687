"""Random MATPOWER cases, which share no code with the reader."""

import contextlib
import copy
import io
import math
import warnings
from random import Random

import numpy as np
from pypower import api
from pypower.idx_brch import BR_STATUS, PF, PT, QF, QT, RATE_A
from pypower.idx_bus import BUS_TYPE, PD, QD, VM, VMAX, VMIN
from pypower.idx_gen import GEN_STATUS, PG, PMAX, PMIN, QG, QMAX, QMIN

from tests.differential.limits import Edit, near, short, slopes, tightened

QUIET = api.ppoption(VERBOSE=0, OUT_ALL=0)
_COLUMNS = {"VMIN": VMIN, "VMAX": VMAX, "PMIN": PMIN, "PMAX": PMAX, "QMIN": QMIN, "QMAX": QMAX}


def is_opf(seed):
    return seed % 4 != 3


def solved_by_pypower(ppc, opf):
    """The results, or None if the run does not converge."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        if opf:
            solved = api.runopf(copy.deepcopy(ppc), api.ppoption(QUIET, PDIPM_MAX_IT=40))
        else:
            solved, _ = api.runpf(copy.deepcopy(ppc), QUIET)
    return solved if solved["success"] else None


def random_case(seed, *, reactive_costs=True):
    """The case, and the case that is run: for a power flow, some of its loads are off."""
    random, opf = Random(seed), is_opf(seed)
    ppc = _network(random, opf)
    run = copy.deepcopy(ppc)
    for row in run["bus"]:
        if not opf and random.random() < 0.2:
            row[[PD, QD]] = 0
    if (point := solved_by_pypower(run, opf=False)) is None:
        return None
    _set_limits(random, ppc, point, opf)
    ppc["gencost"] = _costs(random, ppc["gen"], ppc["baseMVA"], reactive_costs)
    for row in ppc["gen"] if opf else ():
        if random.random() < 0.4:  # an OPF's answer does not depend on where it starts
            row[[PG, QG]] = 0
    demands = run["bus"][:, [PD, QD]]
    run = copy.deepcopy(ppc)
    run["bus"][:, [PD, QD]] = demands
    return ppc, run


def _network(random, opf):
    uniform, chance = random.uniform, lambda odds: random.random() < odds
    count, base = random.randint(2, 7), random.choice([1, 10, 10, 100])
    size = base * random.choice([0.03, 0.1, 0.3])
    numbers = random.sample(range(1, 30), count)
    bus, gen, branch = [], [], []
    for at, number in enumerate(numbers):
        p_mw = short(size * uniform(0.2, 1)) if chance(0.75 if at else 0.2) else 0
        shunt = [short(size * uniform(0, 0.03)), short(size * uniform(-0.1, 0.2))]
        demand = [p_mw, short(p_mw * uniform(-0.2, 0.6))]
        bus.append([number, 1, *demand, *(shunt if chance(0.2) else [0, 0]), 1, 1, 0, 11, 1, 0, 0])
    bus[0][BUS_TYPE] = 3
    v_source = random.choice([1, 1, 1.02, 0.99])
    gen.append([numbers[0], 0, 0, 0, 0, v_source, base, 1, 0, 0])
    for at in range(1, count):
        ends = [numbers[random.randrange(max(at - 2, 0), at)], numbers[at]]
        z = base / size / count**1.5 * uniform(0.02, 0.09)
        angle = uniform(0.3, 1.3)
        line = [short(z * math.cos(angle)), short(z * math.sin(angle))]
        line += [short(size / base * uniform(0, 0.1)) if chance(0.3) else 0, 0, 0, 0]
        line += [random.choice([0.975, 1.02]), random.choice([0, 3])] if chance(0.2) else [0, 0]
        for _ in range(2 if chance(0.1) else 1):
            branch.append([*ends, *line, 1, -360, 360])
        if chance(0.3) and not line[-2]:
            branch[-1][:2] = ends[::-1]
    if count > 2 and chance(0.3):
        branch.append([*random.sample(numbers, 2), 0.1, 0.1, 0, 0, 0, 0, 0, 0, 0, -360, 360])
    # PYPOWER's power flow shares Q out anew among the generators of a bus, even of a PQ bus.
    places = random.choices(range(count), k=4) if opf else random.sample(range(1, count), count - 1)
    for at in places[: random.randint(0, 4)]:
        gen.append(_generator(random, bus[at], size, base, opf))
    arrays = {"bus": bus, "gen": [row + [0] * 11 for row in gen], "branch": branch}
    return {"version": "2", "baseMVA": base} | {k: np.array(v, float) for k, v in arrays.items()}


def _generator(random, bus, size, base, opf):
    kind = random.choice(["generator", "generator", "storage", "load", "load"] if opf else ["pv"])
    p_max, q_max = short(size * random.uniform(0.3, 1.5)), short(size * random.uniform(0, 0.5))
    p_min = {"storage": -p_max}.get(kind, random.choice([0, short(0.2 * p_max)]))
    p_mw, status, v_pu = short(p_max * random.uniform(0.3, 0.8)), int(random.random() < 0.9), 1
    if kind == "load":
        ratio = random.choice([0, 0.25, 0.5, -0.25])
        q_limits = [max(-ratio * p_max, 0), min(-ratio * p_max, 0)]
        return [bus[0], -p_mw, -ratio * p_mw, *q_limits, 1, base, status, 0, -p_max]
    if bus[BUS_TYPE] == 1 and random.random() < 0.5:
        bus[BUS_TYPE] = 2
    if bus[BUS_TYPE] == 2 and not opf:
        v_pu, q_max = random.choice([0.99, 1, 1.01]), 100 * size
    return [bus[0], p_mw, 0, q_max, -q_max, v_pu, base, status, p_max, p_min]


def _set_limits(random, ppc, point, opf):
    def limit(value, side, loose, odds=0.3, reach=0.25):
        return near(random, value, side, opf, reach) if random.random() < odds else loose

    for row, solved in zip(ppc["bus"], point["bus"], strict=True):
        row[VMIN] = limit(solved[VM], -1, min(0.9, short(solved[VM] - 0.05)), reach=0.02)
        row[VMAX] = limit(solved[VM], 1, max(1.1, short(solved[VM] + 0.05)), reach=0.02)
    if random.random() < 0.4:
        ppc["bus"][0, [VMIN, VMAX]] = point["bus"][0, VM]
    ample = short(10 * ppc["baseMVA"] * 0.3 + 2 * np.abs(point["gen"][:, [PG, QG]]).max())
    for column, value, side in ((PMIN, PG, -1), (PMAX, PG, 1), (QMIN, QG, -1), (QMAX, QG, 1)):
        supplied = point["gen"][0, value]
        ppc["gen"][0, column] = limit(supplied, side, side * ample, 0.25 * (abs(supplied) > 1e-3))
    for row, solved in zip(ppc["branch"], point["branch"], strict=True):
        flow = _flow(solved)
        row[RATE_A] = limit(flow, 1, random.choice([0, ample]), 0.35 * (flow > 1e-3))
    if not ppc["branch"][0, RATE_A]:  # PYPOWER's OPF fails where no branch has a rating
        ppc["branch"][0, RATE_A] = ample


def _flow(branch):
    return max(math.hypot(branch[PF], branch[QF]), math.hypot(branch[PT], branch[QT]))


def _costs(random, gen, base, reactive):
    price = random.choice([1, 20, 300])

    def row(low, high, price):
        span, kind = high - low or base, random.choice(["linear", "quadratic", "piecewise"])
        if kind == "piecewise":
            xs = [short(low + span * part) for part in (0, 0.3, 0.6, 1)]
            ys = np.cumsum([0, *np.diff(xs) * np.add(slopes(random, price, 3), [0, 0.01, 0.02])])
            return [1, 0, 0, 4, *np.column_stack([xs, ys]).ravel()]
        square = short(abs(price) * random.uniform(0.1, 1) / span) * (kind == "quadratic")
        terms = [square, short(price * random.uniform(0.3, 1.7)), random.choice([0, 5])]
        return [2, 0, 0, 3, *terms, *[0] * 5]

    rows = [row(g[PMIN], g[PMAX], price * (1.5 if g[PMAX] == 0 else 1)) for g in gen]
    if reactive and random.random() < 0.25:
        rows += [row(g[QMIN], g[QMAX], price * 0.1) for g in gen]
    return np.array(rows, float)[:, : None if any(row[0] == 1 for row in rows) else 7]


def binding_limits(solved):
    """The edits that each make one limit 1% tighter than the solution needs."""
    edits = []
    ranges = [("bus", at, VM, "VMIN", "VMAX") for at in range(len(solved["bus"]))]
    for at in np.flatnonzero(solved["gen"][:, GEN_STATUS] > 0).tolist():
        ranges += [("gen", at, PG, "PMIN", "PMAX"), ("gen", at, QG, "QMIN", "QMAX")]
    for table, at, column, *names in ranges:
        row = solved[table][at]
        for end, value in tightened(row[column], *(row[_COLUMNS[name]] for name in names)):
            # The zeros of a dispatchable load are what marks it as one.
            if not (table == "gen" and row[PMAX] == 0 and row[_COLUMNS[names[end]]] == 0):
                edits.append(Edit(table, at, names[end], float(value)))
    for at, row in enumerate(solved["branch"]):
        if row[BR_STATUS] and row[RATE_A]:
            limits = tightened(_flow(row), -math.inf, row[RATE_A])
            edits += [Edit("branch", at, "RATE_A", float(value)) for _, value in limits]
    return edits


def script(ppc):
    text = f"function mpc = feeder\nmpc.version = '2';\nmpc.baseMVA = {ppc['baseMVA']};\n"
    for table in ("bus", "gen", "branch", "gencost"):
        rows = ("\t".join(map(repr, row)) for row in ppc[table].tolist())
        text += f"mpc.{table} = [\n" + ";\n".join(rows) + ";\n];\n"
    return text
