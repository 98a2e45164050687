"""A load-shedding solver with a common flaw: LinDistFlow leaves out the losses.

    opfcert conform --epsilon 0.01 -- python lindistflow.py              finds a case that shows it
    opfcert conform --epsilon 0.01 -- python lindistflow.py --losses     passes

It tries every on/off choice, and needs the standard library alone.
"""

import itertools
import json
import math
import sys


def outwards(case):
    """Each line as (near bus, far bus, line), starting from the source."""
    reached = [case["sources"][0]["bus"]]
    for near in reached:
        for line in case["lines"]:
            far = {line["from"]: line["to"], line["to"]: line["from"]}.get(near)
            if far is not None and far not in reached:
                reached.append(far)
                yield near, far, line


def cost(case, served, sweeps):
    """Infinite if a limit is broken. The first sweep is LinDistFlow; more add the losses."""
    source, base, lines = case["sources"][0], case["base_mva"], list(outwards(case))
    buses = {bus["id"]: bus for bus in case["buses"]}
    v, ell = {source["bus"]: source["v_pu"] ** 2}, dict.fromkeys(buses, 0.0)
    for _ in range(sweeps):
        sent, before = dict.fromkeys(buses, 0j), dict(ell)
        for user, share in zip(case["users"], served, strict=True):
            sent[user["bus"]] += share * complex(user["p_mw"], user["q_mvar"]) / base
        for near, far, line in reversed(lines):
            sent[far] += complex(line["r_pu"], line["x_pu"]) * ell[far]
            sent[near] += sent[far]
        for near, far, line in lines:
            z = complex(line["r_pu"], line["x_pu"])
            v[far] = v[near] - 2 * (z.conjugate() * sent[far]).real + abs(z) ** 2 * ell[far]
            ell[far] = abs(sent[far]) ** 2 / v[near]
            # Among consumers each sweep only adds load, so a broken limit stays broken.
            if (
                v[far] < buses[far]["v_min_pu"] ** 2
                or abs(sent[far]) * base > line.get("s_max_mva", math.inf)
                or ell[far] > line.get("i_max_pu", math.inf) ** 2
            ):
                return math.inf
        if all(math.isclose(ell[bus], before[bus]) for bus in buses):
            break
    supply, price = sent[source["bus"]].real * base, source["cost"]
    shed = sum(u["shed_cost"] * (1 - x) for u, x in zip(case["users"], served, strict=True))
    return shed + price["linear"] * supply + price["quadratic"] * supply**2


def solve(case, losses):
    choices = itertools.product((0, 1), repeat=len(case["users"]))
    best = min(choices, key=lambda served: cost(case, served, 500 if losses else 1))
    return {"served": {user["id"]: x for user, x in zip(case["users"], best, strict=True)}}


if __name__ == "__main__":
    with open(sys.argv[-1], encoding="utf-8") as file:
        print(json.dumps(solve(json.load(file), losses="--losses" in sys.argv)))
