"""pandapower's lines, transformers and impedances as π branches, per unit."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass

from opf_verify.case import Line
from opf_verify.errors import shown
from opf_verify.formats.draft import Draft
from opf_verify.formats.pandapower.net import Net, Row

# What pandapower's converters write as the rating of an unrated line, in kA.
_UNRATED_KA = 99_999
END_FIELDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}


@dataclass(frozen=True)
class Branches:
    """Turns rows into lines. `kv` is the rated voltage of each bus."""

    net: Net
    draft: Draft
    kv: Mapping[str, float]

    def of(self, row: Row, start: str, end: str) -> Line:
        build = {"line": self._line, "trafo": self._trafo, "impedance": self._impedance}
        try:
            return build[row.table](row, start, end)
        except ArithmeticError as error:
            raise row.error("its values give no finite impedance; correct them") from error

    def _per_unit(self, current_ka: float | None, bus: str) -> float | None:
        if current_ka is None:
            return None
        return current_ka * math.sqrt(3) * self.kv[bus] / self.draft.base_mva

    def _line(self, row: Row, start: str, end: str) -> Line:
        base_ohm = self.kv[start] ** 2 / self.draft.base_mva
        length, count = row.number("length_km"), row.positive("parallel", 1)
        if length < 0:
            raise row.error(f"is {length}; it must not be negative", "length_km")
        z = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * length / count
        omega = 2 * math.pi * self.net.settings.positive("f_hz")
        y = complex(row.number("g_us_per_km", 0) * 1e-6, omega * row.number("c_nf_per_km") * 1e-9)
        y *= length * count * base_ohm
        rating = row.optional("max_i_ka")
        limit = None if rating is None or rating >= _UNRATED_KA else rating * _derating(row)
        return Line(
            start,
            end,
            z.real / base_ohm,
            z.imag / base_ohm,
            i_max_pu=self._per_unit(limit, start),
            i_max_to_pu=None if self.kv[start] == self.kv[end] else self._per_unit(limit, end),
            g_pu=y.real,
            b_pu=y.imag,
            id=row.id,
        )

    def _trafo(self, row: Row, high: str, low: str) -> Line:
        winding_kv, shift = self._tapped(row)
        rated_mva, count = row.positive("sn_mva"), row.positive("parallel", 1)
        # From the transformer's own base, seen from the tapped low side, to the network's.
        rebase = (winding_kv["lv"] / self.kv[low]) ** 2 * self.draft.base_mva / (rated_mva * count)
        z, y = _short_circuit(row) * rebase, _magnetising(row, rated_mva) / rebase
        if self.net.options.cells.get("trafo_model") != "pi":
            _check_even_leakage(row)
            spread = 1 + z * y / 4  # the π that is equivalent to pandapower's T
            z, y = z * spread, y / spread
        limit = rated_mva * _derating(row) / math.sqrt(3)
        limits = [
            self._per_unit(limit / row.positive(rated), bus)
            for rated, bus in (("vn_hv_kv", high), ("vn_lv_kv", low))
        ]
        return Line(
            high,
            low,
            z.real,
            z.imag,
            i_max_pu=limits[0],
            i_max_to_pu=limits[1],
            g_pu=y.real,
            b_pu=y.imag,
            tap=winding_kv["hv"] / winding_kv["lv"] * self.kv[low] / self.kv[high],
            shift_deg=shift,
            id=row.id,
        )

    def _tapped(self, row: Row) -> tuple[dict[str, float], float]:
        """Each winding's voltage and the phase shift, with the tap changers where they stand."""
        for field in ("tap_dependency_table", "tap2_dependency_table", "tap_dependent_impedance"):
            if row.flag(field, False):
                raise row.unsupported(
                    "tap characteristic tables are not supported; enter the values at this tap "
                    "position and set it to false",
                    field,
                )
        winding_kv = {side: row.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
        shift = row.number("shift_degree", 0)
        for tap in ("tap", "tap2"):
            position, neutral = row.optional(f"{tap}_pos"), row.optional(f"{tap}_neutral")
            if position is None or position == neutral:
                continue
            side, kind = row.cells.get(f"{tap}_side"), _changer_type(row, tap)
            if neutral is None or kind is None or side not in ("hv", "lv"):
                self.draft.note(
                    "A tap with no changer type, side or neutral has no effect, as in pandapower",
                    row.id,
                )
                continue
            ratio, turn = _tap_effect(row, tap, kind, position - neutral)
            winding_kv[side] *= ratio
            shift += turn if side == "hv" else -turn
        return winding_kv, shift

    def _impedance(self, row: Row, start: str, end: str) -> Line:
        pairs = (("rft", "rtf"), ("xft", "xtf"), ("gf", "gt"), ("bf", "bt"))
        for one, other in pairs:
            if row.number(f"{one}_pu", 0) != row.number(f"{other}_pu", 0):
                raise row.unsupported(
                    f"differs from {other}_pu; only symmetric impedances are supported", f"{one}_pu"
                )
        rebase = self.draft.base_mva / row.positive("sn_mva")
        return Line(
            start,
            end,
            row.number("rft_pu") * rebase,
            row.number("xft_pu") * rebase,
            g_pu=2 * row.number("gf_pu", 0) / rebase,
            b_pu=2 * row.number("bf_pu", 0) / rebase,
            id=row.id,
        )


def _derating(row: Row) -> float:
    """The multiple of one circuit's rating that the element may carry."""
    # pandapower's OPF takes a loading limit of 0 for none, and so it stands for the plain rating.
    percent = row.optional("max_loading_percent") or 100
    return row.positive("df", 1) * row.positive("parallel", 1) * percent / 100


def _short_circuit(row: Row) -> complex:
    size, resistance = row.number("vk_percent") / 100, row.number("vkr_percent") / 100
    if abs(resistance) > abs(size):
        raise row.error("is above vk_percent; correct one of them", "vkr_percent")
    return complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size))


def _magnetising(row: Row, rated_mva: float) -> complex:
    size, conductance = row.number("i0_percent") / 100, row.number("pfe_kw") / 1000 / rated_mva
    return complex(conductance, -math.sqrt(max(size**2 - conductance**2, 0)))


def _check_even_leakage(row: Row) -> None:
    for field in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        if row.number(field, 0.5) != 0.5:
            raise row.unsupported("only an even split, 0.5, is supported", field)


def _changer_type(row: Row, tap: str) -> str | None:
    field = f"{tap}_changer_type"
    if field not in row.cells:  # a file of pandapower 2
        return "Ideal" if row.flag(f"{tap}_phase_shifter", False) else "Ratio"
    kind = row.cells[field]
    if kind in (None, "", "None", "nan"):
        return None
    if kind not in ("Ratio", "Symmetrical", "Ideal"):
        raise row.unsupported(f"is {shown(kind)}; use Ratio, Symmetrical or Ideal", field)
    return str(kind)


def _tap_effect(row: Row, tap: str, kind: str, steps: float) -> tuple[float, float]:
    """The factor on the tapped winding's voltage, and the angle that it turns by."""
    change = steps * row.number(f"{tap}_step_percent", 0) / 100
    degrees = row.number(f"{tap}_step_degree", 0)
    if kind != "Ideal":
        voltage = 1 + cmath.rect(change, math.radians(degrees))
        if voltage.real <= 0:
            raise row.error("takes away the whole winding; correct it", f"{tap}_pos")
        return abs(voltage), math.degrees(cmath.phase(voltage))
    if (change and degrees) or abs(change) > 2:
        raise row.error("give an ideal phase shifter one step, in degrees", f"{tap}_step_percent")
    return 1.0, steps * degrees + 2 * math.degrees(math.asin(change / 2))


def open_ended_admittance(line: Line, *, live_at_start: bool) -> complex:
    """What a line that is open at one end presents to the bus at the other."""
    half = complex(line.g_pu, line.b_pu) / 2
    total = half + half / (1 + complex(line.r_pu, line.x_pu) * half)
    return total / line.tap**2 if live_at_start else total
