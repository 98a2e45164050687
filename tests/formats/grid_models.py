"""Random radial networks of power-grid-model, and its own power flow of them."""

import json
import random
from itertools import count

from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, json_serialize


def dataset(data, kind="input"):
    return {"version": "1.0", "type": kind, "is_batch": False, "attributes": {}, "data": data}


def saved_run(folder, data, frequency=50.0, *, compact=False, **options):
    """The paths of the input and of the output, both as the tool writes them."""
    arrays = json_deserialize(json.dumps(dataset(data)))
    model = PowerGridModel(arrays, system_frequency=frequency)
    output = model.calculate_power_flow(**options)
    paths = folder / "input.json", folder / "output.json"
    for path, content in zip(paths, (arrays, output), strict=True):
        path.write_text(json_serialize(content, use_compact_list=compact))
    return paths


def random_grid(seed):  # noqa: C901
    rng, ids, data, volts = random.Random(seed), count(1), {}, {}
    between = rng.uniform

    def add(table, **cells):
        data.setdefault(table, []).append({"id": (index := next(ids)), **cells})
        return index

    def node(rated):
        volts[index := add("node", u_rated=rated)] = rated
        return index

    def ends(one, other, to_status=1):
        sides = [(one, 1), (other, to_status)]
        rng.shuffle(sides)
        (start, first), (end, second) = sides
        return {"from_node": start, "to_node": end, "from_status": first, "to_status": second}

    def tap(rated):
        low, high = rng.choice([(-3, 4), (4, -3), (0, 5)])
        side, nominal = rng.randrange(len(rated)), rng.choice([0, 1])
        cells = {"tap_side": side, "tap_min": low, "tap_max": high, "tap_nom": nominal}
        cells |= {"tap_pos": rng.randint(-4, 5), "tap_size": rated[side] * between(0, 0.01)}
        return cells | {"i0": between(0, 0.01), "p0": between(0, 3e3)}

    def line(at, other, to_status=1):
        ohms = volts[at] ** 2 / 1e6
        cells = {"r1": between(0, 0.01) * ohms, "x1": between(0.001, 0.01) * ohms}
        cells |= {"c1": between(0, 1e-4) / ohms, "tan1": between(0, 0.02)}
        rating = {"i_n": 1e7 / volts[at]} if rng.random() < 0.7 else {}
        add("line", **ends(at, other, to_status), **cells, **rating)

    root = node(20e3)
    for _ in range(rng.choice([1, 1, 2])):
        strength = rng.choice([{}, {"sk": between(1e8, 1e9), "rx_ratio": 0.3}, {"sk": 1e12}])
        add("source", node=root, status=1, u_ref=1.02, u_ref_angle=0.1 * (seed % 3), **strength)
    for kind in rng.choices(["line", "line", "link", "generic", "two", "three", "open"], k=8):
        at = rng.choice(list(volts))
        if kind == "line":
            line(at, node(volts[at]))
        elif kind == "open":
            peers = [each for each in volts if volts[each] == volts[at] and each != at]
            line(at, rng.choice(peers) if peers else add("node", u_rated=volts[at]), 0)
        elif kind == "link":
            add("link", **ends(at, node(volts[at])))
        elif kind == "generic":
            sides = ends(at, node(10e3))
            ohms = volts[sides["to_node"]] ** 2 / 1e6
            cells = {"r1": 0.002 * ohms, "x1": 0.01 * ohms, "g1": 1e-3 / ohms, "b1": -4e-3 / ohms}
            cells |= {"k": between(0.98, 1.02), "theta": between(-1, 1), "sn": 9e6}
            add("generic_branch", **sides, **cells)
        elif kind == "two":
            sides = ends(at, node(rng.choice([400.0, 10e3])))
            rated = [volts[sides[end]] * between(0.99, 1.01) for end in ("from_node", "to_node")]
            cells = {"u1": rated[0], "u2": rated[1], "sn": 6e6, "uk": 0.06, "pk": 4e4}
            cells |= {"uk_min": 0.055, "uk_max": 0.07, "pk_max": 5e4} if seed % 2 else {}
            cells |= {"winding_from": 2, "winding_to": 1, "clock": rng.choice([1, 5, 11])}
            add("transformer", **sides, **cells, **tap(rated))
        else:
            nodes = [at, node(10e3), node(6e3)]
            rated = [volts[each] * between(0.99, 1.01) for each in nodes]
            cells = {"clock_12": 11, "clock_13": 5, "uk_12_max": 0.07, "pk_13_min": 2e4}
            for side, pair in ((1, "12"), (2, "13"), (3, "23")):
                cells |= {f"node_{side}": nodes[side - 1], f"u{side}": rated[side - 1]}
                cells |= {f"status_{side}": int(side < 3 or rng.random() < 0.7)}
                cells |= {f"sn_{side}": between(4e6, 9e6), f"winding_{side}": 1 + (side > 1)}
                cells |= {f"uk_{pair}": between(0.04, 0.09), f"pk_{pair}": between(1e4, 3e4)}
            add("three_winding_transformer", **cells, **tap(rated))
    for at, rated in volts.items():
        table = rng.choice(["sym_load", "sym_load", "sym_gen", "asym_load", "asym_gen", "shunt"])
        place = {"node": at, "status": int(rng.random() < 0.9)}
        p, q = between(1e4, 2e5), between(-5e4, 8e4)
        if table == "shunt":
            add(table, **place, g1=p / 10 / rated**2, b1=q / rated**2)
        else:
            p, q = ([p / 2, p / 3, p / 6], [q / 3] * 3) if table[0] == "a" else (p, q)
            add(table, **place, type=rng.randrange(3), p_specified=p, q_specified=q)
    return data
