"""OpenDSS itself, run in this process on the tests' own scripts, as the judge."""

from pathlib import Path

import numpy as np
import pytest

dss = pytest.importorskip("opendssdirect")

VILLAGE = Path(__file__).parents[2] / "examples/opendss/village.dss"


def variant(folder, *lines, name="variant.dss"):
    """The village with more lines before its voltage bases."""
    text = VILLAGE.read_text().replace("Set VoltageBases", "\n".join([*lines, "Set VoltageBases"]))
    (folder / name).write_text(text)
    return folder / name


def run(path, *commands):
    dss.Basic.AllowChangeDir(False)
    dss.Text.Commands("\n".join([f'redirect "{path}"', *commands]))


def settle(path):
    held = "set controlmode=off tolerance=1e-10 maxiterations=1000"
    run(path, "set maxcontroliter=200 maxiterations=200", "solve", held, "solve")


def serve(case, served):
    for user, on in zip(case.users, served, strict=True):
        if user.kind != "fixed":
            dss.Text.Command(f"edit load.{user.id} enabled={'yes' if on else 'no'}")
    dss.Solution.Solve()


def phasors_pu(case):
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    by_node = dict(zip(dss.Circuit.AllNodeNames(), volts, strict=True))
    nodes = np.append([by_node[bus.id] for bus in case.buses[: case.circuit.node_count]], 0)
    return np.array([nodes[a] - nodes[b] for a, b in case.circuit.points]) / case.base_volts


def keeps_voltage_limits(case):
    v_pu = np.abs(phasors_pu(case))
    return all(bus.v_min_pu <= v <= bus.v_max_pu for bus, v in zip(case.buses, v_pu, strict=True))
