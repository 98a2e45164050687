"""Random pandapower networks, which share no code with the reader."""

import copy
import functools
import logging
import math
import warnings
from random import Random

import pandapower as pp
import pandas as pd

from tests.differential.limits import Edit, near, short, slopes, tightened

_SIDES = ("hv", "mv", "lv")


def is_opf(seed):
    return seed % 3 != 2


@functools.cache
def _blank():
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    return pp.create_empty_network(add_stdtypes=False)


def solved_network(seed):
    """A network that `runopp` or `runpp` has solved, or None if it does not converge."""
    with warnings.catch_warnings(action="ignore"):
        builder = _Builder(Random(seed), is_opf(seed))
        net = builder.network()
        try:
            pp.runpp(net, numba=False, voltage_depend_loads=not builder.opf)
            builder.set_limits()
            if builder.opf:
                builder.set_costs()
                pp.runopp(net, numba=False, init="pf", PDIPM_MAX_IT=40)
        except (pp.LoadflowNotConverged, pp.OPFNotConverged):
            return None
    return net


class _Builder:
    def __init__(self, random, opf):
        self.random, self.opf, self.net = random, opf, copy.deepcopy(_blank())
        self.size = random.choice([0.3, 1, 2])
        self.net.sn_mva = random.choice([1, 1, 10])

    def chance(self, odds):
        return self.random.random() < odds

    def between(self, low, high):
        return short(self.random.uniform(low, high))

    def network(self):
        net, random = self.net, self.random
        feed = random.choice(["direct", "direct", "trafo", "trafo3w"])
        root = pp.create_bus(net, 20 if feed == "direct" else 110, index=random.choice([0, 7]))
        pp.create_ext_grid(net, root, random.choice([1, 1.02]), controllable=self.chance(0.5))
        buses = [root] if feed == "direct" else getattr(self, feed)(root)
        for _ in range(random.randint(1, 3)):
            buses.append(self.branch(random.choice(buses[-2:])))
        fed = [bus for bus in buses if bus != root]
        for bus in fed:
            self.demand(bus)
        for bus in random.sample(fed, random.randint(0, min(len(fed), 3))):
            self.generation(bus)
        if self.chance(0.2) and len(fed) > 1 and len(set(net.bus.vn_kv[fed[-2:]])) == 1:
            tie = self.line(*fed[-2:])
            pp.create_switch(net, fed[-1], tie, "l", closed=False)
        if self.chance(0.1):
            pp.create_gen(net, pp.create_bus(net, 20), 1, min_p_mw=0, max_p_mw=2)
        if not self.opf:
            choices = {
                "enforce_q_lims": True,
                "trafo_model": "pi",
                "trafo_loading": "power",
                "neglect_open_switch_branches": True,
                "trafo3w_losses": random.choice(["mv", "lv", "star"]),
            }
            pp.set_user_pf_options(net, **{k: v for k, v in choices.items() if self.chance(0.3)})
        return net

    def tap(self, sides, impedances):
        tap = {"tap_side": self.random.choice(sides), "tap_pos": self.random.randint(-2, 2)}
        tap |= {"tap_neutral": 0, "tap_step_percent": 1.25, "tap_changer_type": "Ratio"}
        tap["tap_step_degree"] = self.random.choice([0, 0, 20])
        if self.chance(0.3):
            steps = range(-2, 3)
            table = {"id_characteristic": 0, "step": steps, "angle_deg": [0.3 * n for n in steps]}
            table["voltage_ratio"] = [1 + 0.01 * n for n in steps]
            table |= {k: [v * (1 + 0.03 * n) for n in steps] for k, v in impedances.items()}
            self.net["trafo_characteristic_table"] = pd.DataFrame(table)
            tap |= {"tap_dependency_table": True, "id_characteristic_table": 0}
        return tap | impedances | {"pfe_kw": 4 * self.size, "i0_percent": 0.2}

    def trafo(self, root):
        low = pp.create_bus(self.net, 20)
        values = self.tap(["hv", "lv"], {"vk_percent": self.between(5, 10), "vkr_percent": 0.5})
        values |= {"vn_hv_kv": 110, "vn_lv_kv": self.random.choice([20, 20.5]), "df": 0.9}
        values |= {
            "shift_degree": self.random.choice([0, 150]),
            "parallel": self.random.randint(1, 2),
        }
        pp.create_transformer_from_parameters(self.net, root, low, 8 * self.size, **values)
        return [low]

    def trafo3w(self, root):
        buses = [pp.create_bus(self.net, kv) for kv in (20, 10)]
        impedances = {f"vk_{side}_percent": self.between(5, 8) for side in _SIDES}
        impedances |= {f"vkr_{side}_percent": self.between(0.3, 0.4) for side in _SIDES}
        values = self.tap(_SIDES, impedances) | {"tap_at_star_point": self.chance(0.4)}
        values |= {"vn_hv_kv": 110, "vn_mv_kv": 20.4, "vn_lv_kv": 10, "shift_lv_degree": 30}
        values |= {f"sn_{s}_mva": n * self.size for s, n in zip(_SIDES, (10, 7, 6), strict=True)}
        pp.create_transformer3w_from_parameters(self.net, root, *buses, **values)
        return buses

    def line(self, start, end):
        length = self.between(2, 8) / self.size * (self.net.bus.vn_kv[start] / 20) ** 2
        charging = self.random.choice([0, 10, 200]) * self.size**2
        values = (length, self.between(0.2, 0.6), self.between(0.1, 0.4), charging, 0.4 * self.size)
        more = {"parallel": self.random.choice([1, 1, 2]), "df": self.random.choice([1, 0.8])}
        return pp.create_line_from_parameters(self.net, start, end, *values, **more)

    def branch(self, parent):
        bus = pp.create_bus(self.net, self.net.bus.vn_kv[parent])
        if self.chance(0.1):
            pp.create_impedance(self.net, parent, bus, 0.02, 0.03, 12 * self.size)
        elif self.chance(0.1):
            pp.create_switch(self.net, parent, bus, "b", z_ohm=0.2)
        else:
            self.line(*self.random.sample([parent, bus], 2))
        return bus

    def flexible(self, p_min, p_max):
        """The columns of an element that the OPF may move."""
        q_max = self.between(0, 0.4) * self.size
        limits = {"min_p_mw": p_min, "max_p_mw": p_max, "min_q_mvar": -q_max, "max_q_mvar": q_max}
        return limits | {"controllable": self.opf and self.chance(0.75)}

    def demand(self, bus):
        net, p_mw = self.net, self.between(0.2, 1) * self.size
        if self.opf and self.chance(0.4):
            limits = self.flexible(self.random.choice([0, 0.3 * p_mw]), 1.3 * p_mw)
            pp.create_load(net, bus, p_mw, 0, **limits)
        else:
            percents = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent")
            shares = {name: self.random.choice([0, 20, 45]) for name in percents}
            scaling, q_mvar = self.random.choice([1, 0.8]), self.between(-0.1, 0.5) * p_mw
            pp.create_load(
                net, bus, p_mw, q_mvar, scaling=scaling, **shares if self.chance(0.4) else {}
            )
        if self.chance(0.15):
            pp.create_shunt(net, bus, -0.1 * self.size, 0.001, step=2, max_step=2)

    def generation(self, bus):
        net, p_max = self.net, self.between(0.3, 1.5) * self.size
        kind = self.random.choice(["sgen", "sgen", "storage", "gen", "gen", "ward"])
        if not self.opf:
            # runpp is wrong where a voltage-dependent load shares its bus with another power.
            net.load.loc[net.load.bus == bus, net.load.columns.str.startswith("const_")] = 0.0
        if kind == "ward":
            pp.create_ward(net, bus, *(self.between(0, 0.2) * self.size for _ in range(4)))
        elif kind == "storage":
            pp.create_storage(net, bus, 0.2 * p_max, 5, **self.flexible(-p_max, p_max))
        elif kind == "sgen":
            pp.create_sgen(net, bus, 0.5 * p_max, **self.flexible(0, p_max))
        else:
            limits = self.flexible(self.random.choice([0, 0.2 * p_max]), p_max)
            pp.create_gen(net, bus, 0.5 * p_max, self.random.choice([0.99, 1, 1.01]), **limits)

    def limit(self, value, side, loose, odds=0.3, reach=0.25):
        binds = self.chance(odds) and abs(value) > 1e-3
        return near(self.random, value, side, self.opf, reach) if binds else loose

    def set_limits(self):
        net = self.net
        v_pu = net.res_bus.vm_pu.fillna(1)
        net.bus["min_vm_pu"] = [self.limit(v, -1, min(0.9, v - 0.03), reach=0.02) for v in v_pu]
        net.bus["max_vm_pu"] = [self.limit(v, 1, max(1.1, v + 0.03), reach=0.02) for v in v_pu]
        for column in ("p_mw", "q_mvar"):
            supplied = net.res_ext_grid[column].iloc[0]
            for end, side in (("min", -1), ("max", 1)):
                loose = self.random.choice([math.nan, side * (20 * self.size + abs(supplied))])
                net.ext_grid[f"{end}_{column}"] = self.limit(supplied, side, loose, 0.25)
        for table in ("line", "trafo", "trafo3w"):
            loadings = net[f"res_{table}"].loading_percent
            limits = [
                self.limit(1.03**self.opf * x, 1, max(100, 2 * x), 0.4 * (x > 3)) for x in loadings
            ]
            net[table]["max_loading_percent"] = pd.Series(limits, loadings.index, dtype=float)
        for index, q_mvar in net.res_gen.q_mvar.items():
            room = 0.1 * self.size
            if not net.gen.min_q_mvar[index] - 1e-9 <= q_mvar <= net.gen.max_q_mvar[index] + 1e-9:
                net.gen.loc[index, "min_q_mvar"] = self.limit(q_mvar, -1, q_mvar - room)
                net.gen.loc[index, "max_q_mvar"] = self.limit(q_mvar, 1, q_mvar + room)

    def set_costs(self):
        net, random, price = self.net, self.random, self.random.choice([1, 20, 300])
        style = random.choice(
            ["none", "linear", "quadratic", "quadratic", "piecewise", "piecewise"]
        )
        for table in ("ext_grid", "gen", "sgen", "storage", "load"):
            for index, row in net[table].iterrows():
                draws = table in ("storage", "load")
                if table != "ext_grid" and not (
                    row.get("controllable") is True and row.bus in net.res_bus.dropna().index
                ):
                    continue
                if random.random() < 0.4 and table != "ext_grid":
                    net[table].loc[index, "p_mw"] = 0.0  # the answer does not depend on the start
                slope = price * (-self.between(0.5, 2.5) if draws else self.between(0.3, 1.7))
                if style == "piecewise" and not draws:
                    edges = [short(self.size * x) for x in (-1, 0.3, 0.8, 3)]
                    rising = [s + at * 0.01 for at, s in enumerate(slopes(random, price, 3))]
                    ranges = [list(each) for each in zip(edges, edges[1:], rising, strict=False)]
                    pp.create_pwl_cost(net, index, table, ranges)
                elif style != "none":
                    pp.create_poly_cost(net, index, table, slope, **self.terms(style, draws, price))

    def terms(self, style, draws, price):
        if style != "quadratic":
            return {}
        # runopp turns the sign of a load's quadratic term, so only a negative one is convex to it.
        square = price * self.between(0.1, 1) / self.size * (-1 if draws else 1)
        terms = {"cp2_eur_per_mw2": square, "cp0_eur": self.random.choice([0, 5])}
        return terms | ({"cq2_eur_per_mvar2": 0.2 * square} if self.chance(0.3) else {})


def binding_limits(net):
    """The edits that each make one limit 1% tighter than the solution needs."""
    opf, edits = net.OPF_converged, []
    held = set(net.ext_grid.bus[~net.ext_grid.controllable])
    held |= set(net.gen.bus[net.gen.controllable.eq(False)]) if opf else set()
    ranges = [("bus", index, "vm_pu") for index in net.bus.index if index not in held]
    live = net.res_bus.vm_pu.dropna().index
    for table in ("ext_grid", "gen", "sgen", "storage", "load"):
        for index, row in net[table].iterrows():
            moved = table == "ext_grid" or row.get("controllable") is True
            columns = ["p_mw"] * moved + ["q_mvar"] * (moved or table == "gen")
            ranges += [(table, index, column) for column in columns if row.bus in live]
    for table, index, column in ranges:
        names = [f"{end}_{column}" for end in ("min", "max")]
        low, high = (net[table].at[index, name] for name in names)
        low, high = (-math.inf if pd.isna(low) else low), (math.inf if pd.isna(high) else high)
        for end, value in tightened(net[f"res_{table}"].at[index, column], low, high):
            edits.append(Edit(table, int(index), names[end], float(value)))
    for table in ("line", "trafo", "trafo3w"):
        for index, limit in net[table].max_loading_percent.items():
            for _, value in tightened(_loading(net, table, index), -math.inf, limit):
                edits.append(Edit(table, int(index), "max_loading_percent", float(value)))
    return edits


def _loading(net, table, index):
    """`runopp` limits a transformer's current at the rated voltages of its buses."""
    result, row = net[f"res_{table}"].loc[index], net[table].loc[index]
    if table == "line":
        return (
            0 if index in net.switch.element[~net.switch.closed].values else result.loading_percent
        )
    if not net.OPF_converged:
        return result.loading_percent
    loadings = []
    for side in _SIDES if table == "trafo3w" else ("hv", "lv"):
        rated = row[f"sn_{side}_mva"] if table == "trafo3w" else row.sn_mva * row.df * row.parallel
        power = result[f"i_{side}_ka"] * math.sqrt(3) * net.bus.vn_kv[row[f"{side}_bus"]]
        loadings.append(100 * power / rated)
    return max(loadings)
