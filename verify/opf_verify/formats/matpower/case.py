"""A MATPOWER case as a case, with the meaning that `runpf` gives it."""

from collections.abc import Iterator
from dataclasses import replace

from opf_verify.case import Bus, Case, Line
from opf_verify.case.plausibility import WARNING_NOTE
from opf_verify.errors import InputError, UnsupportedError
from opf_verify.formats.draft import Draft, plain_name, with_parallel_ids
from opf_verify.formats.matpower.columns import BUS_TYPES
from opf_verify.formats.matpower.expressions import Matrix
from opf_verify.formats.matpower.mpc import Mpc, Row
from opf_verify.formats.options import ImportOptions

_READ = {"version", "baseMVA", "bus", "gen", "branch", "bus_name", "gencost", "dcline", "branch_g"}
# Fields that change the power flow: MATPOWER's three-phase data and pandapower's extensions.
_REFUSED = {"bus3p", "line3p", "load3p", "gen3p", "xfmr3p", "shunt3p", "buslink"}
_REFUSED |= {"svc", "ssc", "tcsc", "vsc", *(f"branch_{part}_asym" for part in "rxgb")}


def case_from_mpc(mpc: Mpc, options: ImportOptions, name: str) -> Case:
    draft = Draft(options, name, mpc.base_mva)
    rows = bus_rows(mpc)
    _add_buses(draft, mpc)
    _add_generators(draft, mpc, rows)
    for bus, row in rows.items():
        if row["PD"] or row["QD"]:
            draft.add_load(f"load{bus}", bus, complex(row["PD"], row["QD"]))
    for row, line in branch_lines(mpc):
        if not (row["BR_STATUS"] and line.from_bus in draft.buses and line.to_bus in draft.buses):
            draft.note("Branches out of service", line.label)
            continue
        draft.lines.append(line)
        if 0 < abs(row.limit("ANGMIN")) < 360 or 0 < abs(row.limit("ANGMAX")) < 360:
            draft.note("Limits on angle differences are not applied", line.label)
    _check_other_fields(draft, mpc)
    case = draft.finish()
    # Not refused: many published cases keep a placeholder limit that their own load is past.
    passed = [
        f"{WARNING_NOTE}{each}, which is not applied" for each in draft.source_limits.passed(case)
    ]
    return replace(case, notes=[*case.notes, *passed]) if passed else case


def bus_rows(mpc: Mpc) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    for row in mpc.buses:
        if rows.setdefault(row.bus("BUS_I"), row) is not row:
            raise row.error(f"bus {row.bus('BUS_I')} stands twice; renumber one", "BUS_I")
        if row["BUS_TYPE"] not in BUS_TYPES.values():
            raise row.error(f"is {row['BUS_TYPE']:g}; use 1, 2, 3 or 4", "BUS_TYPE")
    return rows


def _known_bus(row: Row, column: str, buses: dict[str, Row]) -> str:
    if (bus := row.bus(column)) not in buses:
        raise row.error(f"unknown bus {bus}; add it to mpc.bus or correct the number", column)
    return bus


def _add_buses(draft: Draft, mpc: Mpc) -> None:
    names = mpc.fields.get("bus_name")
    if not isinstance(names, list) or len(names) != len(mpc.buses):
        names = [None] * len(mpc.buses)
    for row, name in zip(mpc.buses, names, strict=True):
        if row["BUS_TYPE"] == BUS_TYPES["NONE"]:
            draft.note("Buses out of service", row.bus("BUS_I"))
            continue
        bus = Bus(
            row.bus("BUS_I"),
            shunt_mw=row["GS"],
            shunt_mvar=row["BS"],
            base_kv=row["BASE_KV"] or None,
            name=plain_name(name) if isinstance(name, str) else None,
        )
        v_min, v_max = row.limit("VMIN"), row.limit("VMAX")
        draft.add_bus(bus, v_min if v_min or v_max else None, v_max or None)


def is_dispatchable_load(gen: Row) -> bool:
    return gen.limit("PMIN") < 0 and gen.cells[8] == 0  # PMAX, where Inf is not 0


def running_generators(mpc: Mpc, buses: dict[str, Row]) -> Iterator[tuple[Row, str, str]]:
    """Each generator in service with its bus and its id.

    A dispatchable load takes the id of the load that it stands for, if its bus has no other.
    """
    loaded = {bus for bus, row in buses.items() if row["PD"] or row["QD"]}
    for gen in mpc.gens:
        bus = _known_bus(gen, "GEN_BUS", buses)
        if gen["GEN_STATUS"] <= 0:
            continue
        if is_dispatchable_load(gen) and bus not in loaded:
            loaded.add(bus)
            yield gen, bus, f"load{bus}"
        else:
            yield gen, bus, f"gen{gen.number}"


def _add_generators(draft: Draft, mpc: Mpc, buses: dict[str, Row]) -> None:
    if idle := [f"gen{gen.number}" for gen in mpc.gens if gen["GEN_STATUS"] <= 0]:
        draft.note("Out of service", *idle)
    held = []
    for gen, bus, user_id in running_generators(mpc, buses):
        kind = buses[bus]["BUS_TYPE"]
        if kind == BUS_TYPES["PV"]:
            held.append(bus)
        elif is_dispatchable_load(gen):
            draft.note("Dispatchable loads ask for their full power, -PMIN", user_id)
            draft.add_load(user_id, bus, -complex(gen["PMIN"], gen["QMIN"] or gen["QMAX"]))
        elif kind == BUS_TYPES["REF"]:
            draft.add_source(bus, gen["VG"], buses[bus]["VA"])
            limits = (gen.optional(column) for column in ("PMIN", "PMAX", "QMIN", "QMAX"))
            draft.source_limits.add(bus, *limits)
            draft.note("A source's own P and Q limits are not applied")
        else:
            draft.add_generation(user_id, bus, -complex(gen["PG"], gen["QG"]))
    if held:
        raise UnsupportedError(
            "a PV bus is not supported; make it type 1 and give its generator's Qg",
            component="bus",
            ids=dict.fromkeys(held),
        )
    if not draft.sources:
        raise InputError("no bus of type 3 has a generator in service; add the source")


def branch_lines(mpc: Mpc) -> list[tuple[Row, Line]]:
    """Every branch, in service or not, so that ids do not change when one is switched."""
    buses, lines = bus_rows(mpc), []
    for row, g_pu in zip(mpc.branches, _conductances(mpc), strict=True):
        if row["BR_STATUS"] not in (0, 1):
            raise row.error(f"is {row['BR_STATUS']:g}; use 1 or 0", "BR_STATUS")
        lines.append(
            Line(
                _known_bus(row, "F_BUS", buses),
                _known_bus(row, "T_BUS", buses),
                row["BR_R"],
                row["BR_X"],
                s_max_mva=row.limit("RATE_A") or None,
                b_pu=row["BR_B"],
                g_pu=g_pu,
                tap=row["TAP"] or 1.0,
                shift_deg=row["SHIFT"],
            )
        )
    return list(zip(mpc.branches, with_parallel_ids(lines), strict=True))


def _conductances(mpc: Mpc) -> list[float]:
    """pandapower's exports keep each branch's shunt conductance in a field of its own."""
    if "branch_g" not in mpc.fields:
        return [0.0] * len(mpc.branches)
    values: list[float] = mpc.matrix("branch_g").numbers.ravel().tolist()
    if len(values) != len(mpc.branches):
        raise InputError("give one value for each branch", field="mpc.branch_g")
    return values


def _check_other_fields(draft: Draft, mpc: Mpc) -> None:
    if "dcline" in mpc.fields and mpc.matrix("dcline").numbers[:, 2:3].any():  # BR_STATUS
        raise UnsupportedError("DC lines are not supported; switch them off", field="mpc.dcline")
    for field, value in mpc.fields.items():
        if field in _READ or (isinstance(value, Matrix) and not value.numbers.any()):
            continue
        if field in _REFUSED:
            raise UnsupportedError(
                "three-phase, asymmetric and FACTS elements are not supported; remove them",
                field=f"mpc.{field}",
            )
        draft.note("Fields that are not used", field)
    if "gencost" in mpc.fields:
        draft.note("The file's own costs are not used")
    if mpc.branches and mpc.branches[0].has("PF") and not mpc.branches[0].has("QT"):
        draft.note("Columns of mpc.branch past the 13th are not used")
