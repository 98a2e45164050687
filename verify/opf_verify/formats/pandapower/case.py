"""A pandapower network as a case, with the meaning that `runpp` gives it."""

import math
from collections.abc import Iterator

from opf_verify.case import Bus, Case
from opf_verify.errors import InputError, UnsupportedError, shown
from opf_verify.formats.draft import Draft, Stated
from opf_verify.formats.options import ImportOptions
from opf_verify.formats.pandapower.branches import END_FIELDS, Branches, open_ended_admittance
from opf_verify.formats.pandapower.net import Net, Row
from opf_verify.formats.pandapower.switches import add_switches, switch_line

USER_TABLES = ("load", "motor", "sgen", "storage", "ward")
_READ = {"bus", "ext_grid", "gen", "shunt", "switch", *END_FIELDS, *USER_TABLES}
# These take no part in a power flow.
_PASSIVE = {"controller", "protection", "measurement", "output_writer", "bus_dc"}
_REFUSED = {
    "asymmetric_load": "unbalanced loads",
    "asymmetric_sgen": "unbalanced generators",
    "trafo3w": "three-winding transformers",
    "xward": "extended wards, which hold a PV bus,",
    "dcline": "DC lines",
}
_UNSUPPORTED_OPTIONS = ("consider_line_temperature", "tdpf", "enforce_p_lims", "enforce_q_lims")
_SWITCHED_TABLE = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
# pandapower fills the voltage limits that nobody gave with these.
_NO_V_MIN, _NO_V_MAX = 0.0, 2.0


def case_from_net(net: Net, options: ImportOptions, name: str) -> Case:
    _refuse_unsupported(net)
    return _Reader(net, options, name).case()


def _refuse_unsupported(net: Net) -> None:
    for option in _UNSUPPORTED_OPTIONS:
        if net.options.flag(option, False):
            raise net.options.unsupported("is not supported; turn it off", option)
    for table in net.table_names:
        if table in _READ | _PASSIVE or table.startswith(("res_", "_")) or "geodata" in table:
            continue
        connects = (each == "in_service" or "bus" in each.split("_") for each in net.columns(table))
        if table in _REFUSED or any(connects):
            active = [row.index for row in net.table(table).values() if row.in_service]
            if active:
                raise UnsupportedError(
                    f"{_REFUSED.get(table, 'elements of this kind')} are not supported; replace "
                    "them or take them out of service",
                    component=table,
                    ids=active,
                )


class _Reader:
    def __init__(self, net: Net, options: ImportOptions, name: str) -> None:
        self.net = net
        self.draft = Draft(options, net.settings.name or name, net.settings.positive("sn_mva"))
        self.kv = {index: row.positive("vn_kv") for index, row in net.table("bus").items()}

    def case(self) -> Case:
        self._buses()
        self._sources()
        self._users()
        self._shunts()
        self._branches()
        if any(row.in_service for row in self.net.table("controller").values()):
            self.draft.note("Controllers are not run: taps and set points stay as they are")
        if self.net.table("poly_cost") or self.net.table("pwl_cost"):
            self.draft.note("The network's own costs are not used")
        case = self.draft.finish()
        for passed in self.draft.source_limits.passed(case):
            raise UnsupportedError(
                f"{passed}, and such a limit cannot be represented; remove it, or put a rated "
                "line behind the source",
                component="ext_grid",
            )
        return case

    def _bus(self, row: Row, field: str = "bus") -> str:
        if (bus := row.reference(field)) not in self.kv:
            raise row.error(f"unknown bus {bus}; add it or correct the index", field)
        return bus

    def _in_service(self, table: str) -> Iterator[Row]:
        for row in self.net.table(table).values():
            if row.in_service:
                yield row
            else:
                self.draft.note("Out of service", row.id)

    def _buses(self) -> None:
        for row in self._in_service("bus"):
            low, high = row.optional("min_vm_pu"), row.optional("max_vm_pu")
            self.draft.add_bus(
                Bus(row.index, base_kv=self.kv[row.index], name=row.name),
                None if low == _NO_V_MIN else low,
                None if high == _NO_V_MAX else high,
            )

    def _sources(self) -> None:
        for row in (*self._in_service("ext_grid"), *self._in_service("gen")):
            if (bus := self._bus(row)) not in self.draft.buses:
                self.draft.note("Out of service", row.id)
                continue
            if row.table == "gen" and not row.flag("slack", False):
                raise row.unsupported(
                    f"holds the voltage of bus {bus}, and a PV bus is not supported; replace it "
                    "by an sgen with its P and Q"
                )
            self.draft.add_source(bus, row.positive("vm_pu"), row.number("va_degree", 0))
            fields = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
            limits = [row.optional(field) for field in fields]
            self.draft.source_limits.add(bus, *limits)
            if any(limit is not None for limit in limits):
                self.draft.note("A source's own P and Q limits are not applied", row.id)
        if not self.draft.sources:
            raise InputError("none is in service; add the source", component="ext_grid")

    def _users(self) -> None:
        draft = self.draft
        for row in self._in_service("load"):
            self._check_constant_power(row)
            draft.add_load(row.id, self._bus(row), _scaled_power(row), Stated(row.name))
        for row in self._in_service("motor"):
            draft.add_load(row.id, self._bus(row), _motor_power(row), Stated(row.name))
        for row in self._in_service("sgen"):
            draft.add_generation(row.id, self._bus(row), -_scaled_power(row), Stated(row.name))
        for row in self._in_service("storage"):
            draft.note("Storage counts as generation, whether it charges or discharges")
            draft.add_generation(row.id, self._bus(row), _scaled_power(row), Stated(row.name))
        for row in self._in_service("ward"):
            draft.note("A ward counts as generation and a shunt")
            power = complex(row.number("ps_mw"), row.number("qs_mvar"))
            draft.add_generation(row.id, self._bus(row), power, Stated(row.name))
            self._add_shunt(row, complex(row.number("pz_mw"), row.number("qz_mvar")))

    def _check_constant_power(self, row: Row) -> None:
        if not self.net.options.flag("voltage_depend_loads", True):
            return
        for field in row.cells:
            if field.startswith(("const_z_", "const_i_")) and row.number(field, 0):
                raise row.unsupported(
                    f"is {row.number(field):g}, and voltage-dependent loads are not supported; "
                    "set it to 0 for constant power",
                    field,
                )

    def _shunts(self) -> None:
        for row in self._in_service("shunt"):
            if row.flag("step_dependency_table", False):
                raise row.unsupported(
                    "is not supported; enter the power at this step", "step_dependency_table"
                )
            bus_kv = self.kv[self._bus(row)]
            size = row.number("step", 1) * (bus_kv / row.positive("vn_kv", bus_kv)) ** 2
            self._add_shunt(row, complex(row.number("p_mw"), row.number("q_mvar")) * size)

    def _add_shunt(self, row: Row, drawn_mva: complex) -> None:
        if (bus := self._bus(row)) in self.draft.buses:
            self.draft.add_shunt(bus, drawn_mva)

    def _branches(self) -> None:
        draft, branches = self.draft, Branches(self.net, self.draft, self.kv)
        couplers, open_ends = self._switches()
        for table, fields in END_FIELDS.items():
            for row in self._in_service(table):
                ends = [self._bus(row, field) for field in fields]
                live = [bus in draft.buses and (row.id, bus) not in open_ends for bus in ends]
                # pandapower leaves only a line hanging from a bus that is out of service.
                cut_off = table != "line" and not all(bus in draft.buses for bus in ends)
                if cut_off or not any(live):
                    draft.note("Open or disconnected", row.id)
                elif all(live):
                    draft.lines.append(branches.of(row, *ends))
                else:
                    y = open_ended_admittance(branches.of(row, *ends), live_at_start=live[0])
                    draft.add_shunt(ends[live.index(True)], y.conjugate() * draft.base_mva)
                    draft.note("Open at one end, and kept as a shunt at the other", row.id)
        rx_ratio = self.net.options.number("switch_rx_ratio", 2)
        add_switches(draft, [switch_line(r, self.kv, draft.base_mva, rx_ratio) for r in couplers])

    def _switches(self) -> tuple[list[Row], set[tuple[str, str]]]:
        """The closed bus-bus switches, and the (branch, bus) pairs that are open."""
        couplers, open_ends = [], set()
        for row in self.net.table("switch").values():
            bus, element, closed = self._bus(row), self._switched(row), row.flag("closed")
            if element.table == "bus":
                if not closed:
                    self.draft.note("Open or disconnected", row.id)
                elif bus in self.draft.buses and element.in_service:
                    couplers.append(row)
            elif not closed and element.table in END_FIELDS:
                if bus not in map(element.reference, END_FIELDS[element.table]):
                    raise row.error(f"is not at an end of {element.id}; correct it", "bus")
                open_ends.add((element.id, bus))
            elif row.optional("in_ka"):
                self.draft.note("The rating of a switch on a branch is not applied", row.id)
        return couplers, open_ends

    def _switched(self, row: Row) -> Row:
        kind = row.cells.get("et")
        if not isinstance(kind, str) or kind not in _SWITCHED_TABLE:
            raise row.error(f"is {shown(kind)}; use b, l, t or t3", "et")
        table, index = _SWITCHED_TABLE[kind], row.reference("element")
        if index not in self.net.table(table):
            raise row.error(f"there is no {table} {index}; correct the index", "element")
        return self.net.table(table)[index]


def _scaled_power(row: Row) -> complex:
    return complex(row.number("p_mw"), row.number("q_mvar")) * row.number("scaling", 1)


def _motor_power(row: Row) -> complex:
    shaft_mw = row.number("pn_mech_mw") * row.number("loading_percent") * row.number("scaling", 1)
    p_mw, power_factor = shaft_mw / row.positive("efficiency_percent"), row.positive("cos_phi")
    if power_factor > 1:
        raise row.error(f"is {power_factor}; give at most 1", "cos_phi")
    return complex(p_mw, abs(p_mw) * math.tan(math.acos(power_factor)))
