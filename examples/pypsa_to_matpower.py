"""Save one snapshot of a PyPSA network as a MATPOWER case, with the power flow of `n.pf`.

    python pypsa_to_matpower.py NETWORK CASE.mat [SNAPSHOT, counted from 0]

Set-points, ratings and voltage limits carry over. Costs and the ranges of generators do not.
"""

import sys

import numpy as np
import pypsa
from scipy.io import savemat


def matpower_case(n, snapshot):
    if any(len(table) for table in (n.links, n.storage_units, n.stores)):
        sys.exit("Replace links and storage by loads at their set-points first.")
    n.determine_network_topology()  # the type of each bus
    n.calculate_dependent_values()  # per unit of 1 MVA, with every branch as a π

    def active(table):
        return table[table.active].iterrows()

    def power(component):
        p, q = (n.get_switchable_as_dense(component, x).iloc[snapshot] for x in ("p_set", "q_set"))
        return p.fillna(0) + 1j * q.fillna(0)

    v_set = n.get_switchable_as_dense("Bus", "v_mag_pu_set").iloc[snapshot]
    bus = {}
    for number, (name, row) in enumerate(n.buses.iterrows(), 1):
        kind, limits = (
            ["PQ", "PV", "Slack"].index(row.control) + 1,
            [row.v_mag_pu_max, row.v_mag_pu_min],
        )
        bus[name] = np.array([number, kind, 0, 0, 0, 0, 1, v_set[name], 0, row.v_nom, 1, *limits])
    loads, outputs, gen, branch = power("Load"), power("Generator"), [], []
    for name, row in active(n.loads):
        bus[row.bus][2:4] -= row.sign * loads[name].real, row.sign * loads[name].imag
    for _, row in active(n.shunt_impedances):
        bus[row.bus][4:6] += row.g_pu, row.b_pu
    for name, row in active(n.generators):
        s, free = row.sign * outputs[name], [np.inf, -np.inf]
        gen.append([bus[row.bus][0], s.real, s.imag, *free, v_set[row.bus], 1, 1, *free])
    conductances = []
    for _, row in (*active(n.lines), *active(n.transformers)):
        ends, shift = [bus[row.bus0][0], bus[row.bus1][0]], row.get("phase_shift", 0)
        if row.get("tap_side", 0) == 1:  # MATPOWER has the tap at the from end
            ends, shift = ends[::-1], -shift
        pi, rating = [row.r_pu, row.x_pu, row.b_pu], row.s_nom * row.s_max_pu
        branch.append([*ends, *pi, rating, 0, 0, row.get("tap_ratio", 1), shift, 1])
        conductances.append(row.g_pu)
    tables = {"bus": list(bus.values()), "gen": gen, "branch": branch, "branch_g": conductances}
    case = {name: np.array(rows, float) for name, rows in tables.items()}
    return case | {"version": "2", "baseMVA": 1.0, "bus_name": np.array(list(bus), object)}


if __name__ == "__main__":
    source, target, snapshot, *_ = *sys.argv[1:], 0
    savemat(target, {"mpc": matpower_case(pypsa.Network(source), int(snapshot))})
