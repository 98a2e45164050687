"""Write the conformance corpus: designed edge cases, then seeded ones for each feature.

The corpus is fixed, so its file is committed and this runs only to add to it. It does not use
Hypothesis. Optima come from the oracles; the tests prove each with a certificate.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from opf_verify.case import Bus, Case, Cost, Level, Line, Source, User
from opf_verify.conformance.protocol.matpower_text import fits_matpower, with_matpower_ids
from opf_verify.formats import case_to_document, result_to_document
from opf_verify.generators.features import EXTRA_FEATURES, chosen_features, features_of
from opf_verify.generators.recipes import Recipe, recipe_case
from opf_verify.generators.variants import rebased, renamed
from opf_verify.oracle import enumerated_optimum, scip_optimum
from opf_verify.result import Result

CORPUS = Path(__file__).parents[1] / "verify/opf_verify/conformance/corpus.jsonl"

Named = tuple[str, str, Case]


def feeder(users, lines=None, *, v_min=0.9, v_max=1.1, cost=None, v_pu=1.0, **line) -> Case:
    """Bus 1 is the source. A user is (bus, P, Q, shed cost); `line` changes the only line."""
    lines = lines or [replace(Line("1", "2", 0.02, 0.04), **line)]
    ids = dict.fromkeys(["1", *(end for each in lines for end in (each.from_bus, each.to_bus))])
    return Case(
        sources=[Source("1", v_pu, cost or Cost())],
        buses=[Bus(name, v_min, v_max) for name in ids],
        lines=lines,
        users=[
            each if isinstance(each, User) else User(f"u{k}", str(each[0]), "discrete", *each[1:])
            for k, each in enumerate(users, start=1)
        ],
    )


def chain(count, r_pu=0.02, x_pu=0.03):
    return [Line(str(bus), str(bus + 1), r_pu, x_pu) for bus in range(1, count + 1)]


ONE = [(2, 1.0, 0.5, 1.0)]
KNAPSACK = [(2, 0.6, 0.0, 0.7), (2, 0.5, 0.0, 0.5), (2, 0.5, 0.0, 0.5)]


def limits() -> Iterator[Named]:
    """ONE has |V| = 0.957781, |S| = 1.167317 sent and 1.118034 received, |I| = 1.167317."""
    yield "voltage-just-kept", "the voltage is 0.0004 inside its limit", feeder(ONE, v_min=0.9574)
    yield "voltage-just-broken", "only losses take the voltage out", feeder(ONE, v_min=0.9582)
    yield "voltage-not-squared", "|V| is within its limit, |V|² is not", feeder(ONE, v_min=0.94)
    yield "power-just-kept", "the sending end is just within", feeder(ONE, s_max_mva=1.168)
    yield "power-just-broken", "the sending end is just past", feeder(ONE, s_max_mva=1.1667)
    yield "power-reactive", "P alone would fit the rating", feeder(ONE, s_max_mva=1.08)
    turned = feeder(ONE, from_bus="2", to_bus="1", s_max_mva=1.15)
    yield "power-at-to-end", "the line is listed backwards, so its to end binds", turned
    yield "current-just-kept", "the current is just within", feeder(ONE, i_max_pu=1.168)
    yield "current-just-broken", "the current is just past", feeder(ONE, i_max_pu=1.1667)
    yield "current-not-squared", "|I| is within its limit, |I|² is not", feeder(ONE, i_max_pu=1.25)
    raised = feeder(ONE, v_pu=1.05, i_max_pu=1.12)
    yield "current-not-power", "at 1.05 pu the current fits and the power would not", raised
    yield "source-voltage", "it fits only as the source is high", feeder(ONE, v_pu=1.04, v_min=0.98)
    yield "collapse", "full load has no power flow", feeder([(2, 9.0, 4.0, 9.0), *ONE], v_min=0.7)
    yield "near-collapse", "a served load at 0.64 pu", feeder([(2, 5.2, 2.6, 9.0)], v_min=0.6)
    inner = feeder([(3, 0.6, 0.3, 1.0), (2, 0.3, 0.1, 0.4)], chain(2))
    inner = replace(inner, buses=[Bus("1"), Bus("2", 0.975), Bus("3", 0.9)])
    yield "inner-bus-binds", "the tightest voltage limit is not at a leaf", inner


def costs() -> Iterator[Named]:
    first = feeder([(2, 1.0, 0.0, 1.9)], r_pu=0.01, x_pu=0.01, cost=Cost(quadratic=1.0))
    yield "printed-ptas-quadratic", "Algorithm 1 as printed sheds the user", first
    second = feeder([(2, 1.0, 0.0, 1.07)], r_pu=0.04, x_pu=0.01, cost=Cost(linear=1.0))
    yield "printed-ptas-linear", "the same with a linear supply cost", second
    lossy = feeder([(2, 1.0, 0.0, 1.02)], r_pu=0.04, x_pu=0.01, cost=Cost(linear=1.0))
    yield "losses-priced", "the cost of the losses decides", lossy
    yield "supply-too-dear", "all fits, and none is worth it", feeder(ONE, cost=Cost(linear=5.0))
    yield "optimum-zero", "all fits and supply is free", feeder(KNAPSACK)
    yield "nothing-fits", "every user is past the rating", feeder(KNAPSACK, s_max_mva=0.4)
    yield "greedy-by-worth", "the best cost per MW is wrong", feeder(KNAPSACK, s_max_mva=1.05)
    nearest = feeder([(2, 1.0, 0.0, 1.0), (2, 0.2, 0.0, 0.1)], s_max_mva=0.95)
    yield "rounding-to-nearest", "the relaxation serves 93% of a user", nearest
    yield "identical-users", "70 optima", feeder([(2, 0.2, 0.1, 1.0)] * 8, s_max_mva=1.0)
    angles = feeder([(2, 0.5, 0.4, 1.0), (2, 0.5, -0.2, 1.0)], s_max_mva=1.1)
    yield "angles-cancel", "the powers fit, the sum of their magnitudes does not", angles
    free = feeder([(2, 0.5, 0.2, 0.0), *ONE], s_max_mva=1.3, cost=Cost(linear=0.1))
    yield "free-to-shed", "a user with no shedding cost", free
    spread = feeder([(2, 0.5, 0.1, 1e5), (2, 0.3, 0.1, 30.0), (2, 0.3, 0.1, 10.0)], s_max_mva=0.9)
    yield "costs-far-apart", "costs from 10 to 100,000", spread


def shapes() -> Iterator[Named]:
    yield "no-users", "nothing to decide", feeder([])
    empty = feeder([(2, 0.0, 0.0, 1.0), *ONE], s_max_mva=1.0)
    yield "user-without-demand", "a user that takes nothing", empty
    at_source = feeder([(1, 2.0, 1.0, 3.0), *ONE], s_max_mva=1.2, cost=Cost(0.0, 0.1, 0.2))
    yield "user-at-source", "it loads no line, but is paid for", at_source
    far = [(bus, 0.15, 0.05, 1.0 + bus / 100) for bus in (4, 7, 10, 13, 16)]
    yield "long-chain", "15 lines in a row", feeder(far, chain(15, 0.01, 0.008), v_min=0.95)
    star = [Line("1", str(bus), 0.02 * bus, 0.02) for bus in range(2, 8)]
    rays = [(bus, 0.5, 0.2, 1.0) for bus in range(2, 8)]
    yield "star", "six lines leave the source", feeder(rays, star, v_min=0.95)
    idle = [*chain(2), Line("2", "4", 0.5, 0.5, s_max_mva=0.1)]
    yield "idle-branch", "a weak line with no user", feeder([(3, 0.8, 0.3, 1.0)], idle)
    mixed = [Line("4", "3", 0.08, 0.02), Line("2", "1", 0.005, 0.01), Line("2", "3", 0.01, 0.04)]
    base = feeder([(4, 0.4, 0.2, 1.0), (3, 0.5, 0.2, 1.2), (2, 0.9, 0.3, 2.0)], mixed, v_min=0.94)
    base = replace(base, buses=base.buses[::-1])
    yield "any-order", "lines and buses in no order, with unlike impedances", base
    yield "small-base", "any-order on a base of 0.1 MVA", rebased(base, 0.1)
    ids = {"1": "Süd 1", "2": "01", "3": 'a "b"', "4": "1"}
    odd = renamed(base, ids, lambda position, _: ["__proto__", "泵", "1e3"][position])
    yield "odd-ids", "ids with quotes, accents and leading zeros", odd
    for name, size in (("kilowatts", 1e-3), ("gigawatts", 1e3)):
        users = [replace(u, p_mw=u.p_mw * size, q_mvar=u.q_mvar * size) for u in base.users]
        yield name, f"any-order in {name}", replace(base, base_mva=size, users=users)


def beyond_defaults() -> Iterator[Named]:
    def fixed(p_mw, q_mvar):
        return User("base", "2", "fixed", p_mw, q_mvar)

    yield "infeasible-voltage", "a fixed load is too large", feeder([fixed(1.0, 0.5)], v_min=0.9582)
    yield "infeasible-collapse", "a fixed load has no power flow", feeder([fixed(9.0, 4.0)])
    yield (
        "source-out-of-band",
        "only a load brings the voltage in",
        feeder(ONE, v_pu=1.07, v_max=1.05, cost=Cost(linear=2.0)),
    )
    export = feeder([fixed(-1.0, 0.0), (2, 0.3, 0.0, 0.0)], s_max_mva=0.99)
    yield "export-binds-far-end", "with reverse flow the far end carries more", export
    rise = feeder([fixed(-2.0, 0.0)], r_pu=0.04, v_max=1.05)
    yield "overvoltage", "infeasible, though a slack cone would burn the surplus", rise
    switch = feeder(KNAPSACK, r_pu=0.0, x_pu=0.0, i_max_pu=1.05)
    yield "rated-switch", "a line of no impedance with a current limit", switch
    levels = (Level(0.0, 0.0, 1.0), Level(1.0, 0.5, 0.0), Level(0.5, 0.1, 0.9))
    choice = feeder([User("mill", "2", "levels", levels=levels)], s_max_mva=0.8)
    yield "levels-not-convex", "the best level is above the convex hull", choice
    capacitor = feeder([(2, 0.2, -0.9, 0.0), (2, 1.0, 0.8, 1.0)], s_max_mva=1.28)
    yield "needs-the-capacitor", "a load fits only together with a leading one", capacitor


def seeded() -> Iterator[Named]:
    """Every other one has a bus to each user, so that it can be a MATPOWER file."""
    plan = [("steered", (), 14), *((name, (name,), 2) for name in EXTRA_FEATURES)]
    for name, extra, count in [*plan, ("everything", ("all",), 10)]:
        for number in range(1, count + 1):
            features = chosen_features(extra, ["shared-buses"] * (number % 2))
            lines = 2 + (number + len(name)) % 4
            users = lines if number % 2 else 4 + number % 5
            drafts = (
                recipe_case(Recipe(lines, min(users, 5) if extra else users, features, seed), "")
                for seed in (f"corpus/{name}/{number}/{attempt}" for attempt in range(100))
            )
            case = next(each for each in drafts if _telling(each, {*extra} - {"all"}))
            with_extra = f", with {', '.join(extra)}" if extra else ""
            yield f"{name}-{number}", f"limits and costs set close to the choices{with_extra}", case


def _telling(case: Case, features: set[str]) -> bool:
    """It has the features, and an optimum that is not lost in a solver's noise."""
    return features <= features_of(case) and not 0 < (expected(case).objective or 0) < 1e-2


def expected(case: Case) -> Result:
    ranged = any(user.kind in ("continuous", "box") for user in case.users)
    bracket = scip_optimum(case) if ranged else enumerated_optimum(case)
    if bracket.best is None:
        assert bracket.infeasible, case.name
        return Result(status="infeasible")
    full = Result().with_solution(bracket.best)
    return Result(
        status="solved",
        objective=full.objective,
        served=full.served,
        served_q_mvar=full.served_q_mvar,
    )


def main() -> None:
    rows = []
    for name, purpose, case in (*limits(), *costs(), *shapes(), *beyond_defaults(), *seeded()):
        keeps_ids = name == "odd-ids" or not fits_matpower(case)
        case = replace(case if keeps_ids else with_matpower_ids(case), name=name)
        row = {"case": case_to_document(case), "expected": result_to_document(expected(case))}
        rows.append(json.dumps({"purpose": purpose, **row}, separators=(",", ":")) + "\n")
    CORPUS.write_text("".join(rows), encoding="utf-8")
    print(f"{len(rows)} cases in {CORPUS}")


if __name__ == "__main__":
    main()
