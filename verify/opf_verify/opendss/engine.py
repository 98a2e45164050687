"""The child process: run a script, solve it at full load, and print its circuit as JSON."""

import gc
import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from opf_verify.errors import InputError
from opf_verify.opendss import vocabulary as known
from opf_verify.opendss.guard import Guard, engine_error
from opf_verify.opendss.script import Tree

_MOST_MEMORY = 8 * 2**30
_PATIENCE = "maxcontroliter=200 maxiterations=200"
_OF_EVERY_USER = ("kv", "conn", "model", "vminpu", "vmaxpu")
# By class, the properties that the reader needs besides the admittance matrix.
_PROPERTIES = {
    "load": (*_OF_EVERY_USER, "kvar", "vlowpu", "cvrwatts", "cvrvars", "zipv", "vminnorm"),
    "generator": (*_OF_EVERY_USER, "balanced"),
    **dict.fromkeys(("pvsystem", "storage"), (*_OF_EVERY_USER, "balanced", "limitcurrent")),
    **dict.fromkeys(("transformer", "autotrans"), ("normhkva",)),
    **dict.fromkeys(("line", "reactor"), ("normamps", "emergamps")),
    "vsource": ("pu",),
    "regcontrol": ("transformer", "maxtapchange"),
    "capcontrol": ("capacitor",),
}


def circuit_of(
    path: Path, roots: list[Path], encoding: str | None, model: str | None = None
) -> dict[str, Any]:
    """A script that defines no circuit of its own is run after `model`, once that has settled."""
    from dss import DSS as engine

    engine.AllowEditor = engine.AllowDOScmd = engine.AllowForms = engine.AllowChangeDir = False
    tree = Tree(roots, path.parent, {str(path): None})
    guard = Guard(engine, tree, encoding)
    try:
        guard.run(path)
    except InputError:
        if engine.NumCircuits or not model:
            raise
    if model and not engine.NumCircuits:
        guard.run(Path(model))
        _solved(engine, _PATIENCE)
        guard.settings.clear()
        guard.run(path)
    if not engine.NumCircuits:
        raise InputError("defines no circuit; give the master file, which has New Circuit")
    circuit = engine.ActiveCircuit
    controlled = circuit.Solution.ControlMode >= 0
    settled = _solved(engine, _PATIENCE)
    solved = _solved(engine, "controlmode=off tolerance=1e-10 maxiterations=1000")
    engine.Text.Command = "get normvminpu normvmaxpu"
    limits = map(float, engine.Text.Result.replace(",", " ").split())
    return {
        "name": circuit.Name,
        "nodes": [name.lower() for name in circuit.YNodeOrder],
        "volts": circuit.YNodeVarray.tolist(),
        "buses": {
            bus.Name.lower(): (bus.kVBase, (bus.x, bus.y) if bus.Coorddefined else None)
            for bus in circuit.ActiveBus
        },
        "elements": list(
            filter(None, (_element(circuit, n, guard) for n in circuit.AllElementNames))
        ),
        "limits": [
            limit if option in guard.options else None
            for option, limit in zip(("normvminpu", "normvmaxpu"), limits, strict=True)
        ],
        "controlled": controlled,
        "settled": settled,
        "solved": solved,
        "settings": sorted(guard.settings),
        "left_out": guard.left_out,
        "files": list(tree.files),
    }


def _solved(engine: Any, options: str) -> bool:
    with suppress(Exception):
        engine.Text.Command = f"set {options}"
        engine.Text.Command = "solve"
        return bool(engine.ActiveCircuit.Solution.Converged)
    return False


def _element(circuit: Any, name: str, guard: Guard) -> dict[str, Any] | None:
    name = name.lower()
    kind = name.partition(".")[0]
    circuit.SetActiveElement(name)
    element = circuit.ActiveCktElement
    if kind in known.METER_CLASSES:
        return None
    if not element.Enabled:
        return {"id": name, "enabled": False}
    found = {key: element.Properties(key).Val for key in _PROPERTIES.get(kind, ())}
    found |= {"id": name, "enabled": True}
    if kind in known.NETWORK_CLASSES or kind in known.USER_CLASSES:
        found |= {"nodes": element.NodeRef.tolist(), "y": element.Yprim.tolist()}
        found |= {"phases": element.NumPhases, "width": element.NumConductors}
        ratings = {"normamps", "emergamps", "normhkva", "kva", "kvas"}
        found["stated"] = sorted(ratings & guard.stated.get(name, set()))
    if kind == "vsource" or kind in known.USER_CLASSES:
        found |= {"amps": element.Currents.tolist(), "open": element.IsOpen(1, 0)}
    return found


def _confine() -> None:
    """Should the guard ever miss a way to write, the system refuses the first byte."""
    if sys.platform != "win32":
        import resource

        for limit, most in ((resource.RLIMIT_FSIZE, 0), (resource.RLIMIT_CORE, 0)):
            resource.setrlimit(limit, (most, most))
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))


def main() -> None:
    path, roots, *rest = json.load(sys.stdin)
    _confine()
    gc.disable()
    try:
        answer = circuit_of(Path(path), list(map(Path, roots)), *rest)
    except InputError as error:
        answer = {"error": str(error)}
    except Exception as error:
        if type(error).__name__ != "DSSException":
            raise
        answer = {"error": str(engine_error(error))}
    print("\n" + json.dumps(answer))


if __name__ == "__main__":
    main()
