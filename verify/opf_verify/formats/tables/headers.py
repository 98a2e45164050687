"""What a column's heading means: `R (Ω/km)`, `r_ohm_per_km` and `r [ohm/km]` are the same."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from opf_verify.errors import InputError, shown

_LONGEST_HEADING = 120
_ASIDE = "start the heading with # to leave the column out"
_SPELLINGS = {"ω": " ohm ", "μ": "u", "%": " percent ", "°": " deg ", "/": " per ", "²": "2"}
_SPELLINGS |= {"φ": "phi", "|": ""}
_CURRENCIES = {"eur", "usd", "gbp", "chf"}

# A unit's factor to the one that opfcert uses, and the measure that it is a unit of.
Units = Mapping[str, tuple[float, str]]


def _units(measure: str, factors: Mapping[str, float]) -> dict[str, tuple[float, str]]:
    return {unit: (factor, measure) for unit, factor in factors.items()}


def _prefixed(unit: str) -> dict[str, float]:
    return {f"k{unit}": 1e-3, f"m{unit}": 1.0, unit: 1e-6}


def _per_length(measure: str, factors: Mapping[str, float]) -> dict[str, tuple[float, str]]:
    each = {f"{u}/{length}": f / km for u, f in factors.items() for length, km in _KM.items()}
    return _units(measure, factors) | _units(f"{measure}/km", each)


_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "ft": 3.048e-4, "kft": 0.3048}
_PU = {"pu": 1.0, "per unit": 1.0}
_POWER_PU = _units("power pu", _PU)
TEXT = _units("", {"": 1.0})
ACTIVE = _units("", _prefixed("w")) | _POWER_PU
REACTIVE = _units("", _prefixed("var")) | _POWER_PU
APPARENT = _units("", _prefixed("va")) | _POWER_PU
IMPEDANCE = _units("", _PU) | _per_length("ohm", {"ohm": 1.0, "ohms": 1.0})
ADMITTANCE = _units("", _PU) | _per_length("siemens", {"us": 1e-6, "s": 1.0})
CURRENT = _units("ka", {"a": 1e-3, "ka": 1.0, "amp": 1e-3, "amps": 1e-3}) | _units("", _PU)
KILOVOLT = _units("", {"kv": 1.0, "v": 1e-3})
VOLTAGE = _units("", _PU | {"percent": 0.01}) | _units("kv", {"kv": 1.0, "v": 1e-3})
ANGLE = _units("", {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 57.29577951308232})
RATIO = _units("", {"": 1.0} | _PU | {"percent": 0.01})
PRICE = _units("", {"/mw": 1.0, "/kw": 1e3})


@dataclass(frozen=True, eq=False)
class Field:
    """A quantity, the names that it goes by (without spaces), and the units that it may have."""

    key: str
    names: str
    units: Units

    def unit(self, words: Sequence[str]) -> tuple[float, str] | None:
        """The factor and the measure of the unit that `words` spell."""
        spelt = {unit.replace("/", "per").replace(" ", ""): v for unit, v in self.units.items()}
        # "P in kW" and "P/kW" are in kW.
        bare = words[1:] if len(words) > 1 and words[0] in ("in", "per") else words
        return spelt.get("".join(words)) or spelt.get("".join(bare))


@dataclass(frozen=True)
class Heading:
    text: str
    key: str
    factor: float
    measure: str


_FROM = "from frombus fromnode busfrom nodefrom fbus nodea busa bus1 node1 start startbus startnode"
_FROM += " sending sendingbus sendingend sendingnode"
_TO = "to tobus tonode busto nodeto tbus nodeb busb bus2 node2 end endbus endnode receiving"
_TO += " receivingbus receivingend receivingnode"
_ID = "id user userid customer customerid consumer loadid line lineid branch branchid"
_LIMIT = "rating limit capacity"
_SHARED = (
    Field("id", _ID, TEXT),
    Field("name", "name username customername loadname linename busname", TEXT),
    Field("bus", "bus node busid nodeid busno nodeno busnumber nodenumber", TEXT),
    Field("from", _FROM, TEXT),
    Field("to", _TO, TEXT),
)
CASE_FIELDS = (
    *_SHARED,
    Field("in_service", "status inservice closed state", TEXT),
    Field("phases", "phase phases", TEXT),
    Field("r", "r r1 resistance", IMPEDANCE),
    Field("x", "x x1 reactance", IMPEDANCE),
    Field("b", "b b1 susceptance charging", ADMITTANCE),
    Field("g", "g conductance", ADMITTANCE),
    Field("length", "length len l distance", _units("", _KM)),
    Field("s_max", f"smax c ratea maxs {_LIMIT}", APPARENT),
    Field("i_max", f"imax maxi ampacity currentlimit maxcurrent {_LIMIT}", CURRENT),
    Field("tap", "tap ratio tapratio", _units("", {"": 1.0} | _PU)),
    Field("shift", "shift phaseshift", ANGLE),
    Field("base_kv", "base vbase basevoltage vn un nominalvoltage ratedvoltage", KILOVOLT),
    Field("p", "p pd pl pload load demand power activepower realpower activeload", ACTIVE),
    Field("q", "q qd ql qload load demand power reactivepower reactiveload", REACTIVE),
    Field("s", "s load demand power apparentpower", APPARENT),
    Field("generation", "generation pg pgen", ACTIVE),
    Field("generation_q", "generation qg qgen", REACTIVE),
    Field("power_factor", "pf powerfactor cosphi", RATIO),
    Field("kind", "kind", TEXT),
    Field("type", "type", TEXT),
    Field("shed_cost", "shedcost cost", TEXT),
    Field("shed_price", "shedcost cost price voll", PRICE),
    Field("min_share", "minshare", RATIO),
    Field("v_min", "vmin umin minvm minvoltage", VOLTAGE),
    Field("v_max", "vmax umax maxvm maxvoltage", VOLTAGE),
    Field("shunt_p", "shunt gs", ACTIVE),
    Field("shunt_q", "shunt bs capacitor", REACTIVE),
    Field("source", "source sourcebus sourcenode slackbus", TEXT),
    Field("source_v", "v vm u voltage", VOLTAGE),
)
_SERVED, _SHED = "served supplied", "shed curtailed unserved"
CLAIM_FIELDS = (
    *_SHARED,
    Field("served", f"{_SERVED} share shareserved servedshare on onoff status decision", RATIO),
    Field("shed", f"{_SHED} shareshed shedshare", RATIO),
    Field("served_p", f"{_SERVED} pserved servedp loadserved servedload", ACTIVE),
    Field("shed_p", f"{_SHED} pshed shedp loadshed shedload", ACTIVE),
    Field("served_q", f"{_SERVED} qserved servedq", REACTIVE),
    Field("v", "v vm u voltage voltagemagnitude", VOLTAGE),
    Field("angle", "angle va voltageangle", ANGLE),
    Field("p_from_mw", "pfrom p flow", ACTIVE),
    Field("q_from_mvar", "qfrom q flow", REACTIVE),
    Field("p_to_mw", "pto", ACTIVE),
    Field("q_to_mvar", "qto", REACTIVE),
    Field("i_from_pu", "ifrom i current", CURRENT),
    Field("i_to_pu", "ito", CURRENT),
    Field("current_squared_pu", "currentsquared i2", _units("", _PU)),
)
_ELECTRICAL = Field("", "", {**ACTIVE, **REACTIVE, **APPARENT, **IMPEDANCE, **CURRENT, **KILOVOLT})


def words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text[:_LONGEST_HEADING]).casefold()
    found = re.findall(r"[^\W_]+", text.translate(str.maketrans(_SPELLINGS)))
    return [word for word in found if word not in _CURRENCIES]


@lru_cache(maxsize=4096)
def read_heading(text: str, fields: tuple[Field, ...]) -> Heading | None:
    """None for a heading that names none of `fields`; an error where its unit is in doubt."""
    spelt = words(text)
    if text.startswith("#"):
        return None
    if spelt == ["kv"]:
        spelt = ["base", "kv"]
    if "".join(spelt) in ("kw", "mw", "kvar", "mvar", "kva", "mva"):
        spelt = ["load", *spelt]
    quantity = "".join(words(re.split(r"[(\[]", text[:_LONGEST_HEADING])[0]))
    doubtful: list[Field] = []
    for count in range(min(len(spelt), 4), 0, -1):
        name, unit_words = "".join(spelt[:count]), spelt[count:]
        named = [field for field in fields if name in field.names.split()]
        fitting = [(field, unit) for field in named if (unit := field.unit(unit_words))]
        if len(fitting) > 1:
            raise InputError("may be a power or a current; call it 'S max (pu)' or 'I max (pu)'")
        if fitting:
            return Heading(text, fitting[0][0].key, *fitting[0][1])
        if named and name == quantity:
            if named[0].units is TEXT and len(named) == 1:  # "Status (on/off)"
                if _ELECTRICAL.unit(unit_words):
                    return None
                return Heading(text, named[0].key, 1.0, "")
            doubtful = doubtful or named
    if doubtful:
        return _despite_unit(text, doubtful[0])
    return None


def _despite_unit(text: str, field: Field) -> Heading:
    bracket = re.split(r"[(\[]", text, maxsplit=1)
    remark = set(words(bracket[-1]))
    if field.units is RATIO and remark in ({"yes", "per", "no"}, {"on", "per", "off"}):
        return Heading(text, field.key, 1.0, "")
    units = [unit for unit in field.units if unit and "/" not in unit[1:]][:4]
    fault = "has a unit that is not known for it" if len(bracket) > 1 else "does not say its unit"
    example = f"{bracket[0].strip()} ({units[0] if units else ''})"
    raise InputError(
        f"{fault}; give one of {', '.join(units)}, as in {shown(example)}; or {_ASIDE}"
    )


def names_a_field(text: str, fields: tuple[Field, ...]) -> bool:
    if len(text) > _LONGEST_HEADING:
        return False
    try:
        return read_heading(text, fields) is not None
    except InputError:
        return True


def is_heading(text: str) -> bool:
    return names_a_field(text, CASE_FIELDS) or names_a_field(text, CLAIM_FIELDS)


def is_unit(text: str) -> bool:
    return any(field.unit(words(text)) for field in (*CASE_FIELDS, *CLAIM_FIELDS))


def check_harmless(text: str, fields: tuple[Field, ...]) -> None:
    """Refuse an unknown heading that looks as if its column mattered."""
    spelt = words(text)
    names = [name for field in fields for name in field.names.split() if len(name) > 4]
    remedy = f"rename it, or {_ASIDE}"
    if names_a_field(text, fields):
        raise InputError(f"has no meaning in a table of this kind; move it, {remedy}")
    if any(_ELECTRICAL.unit(spelt[start:]) for start in range(1, len(spelt))):
        raise InputError(f"has an electrical unit and is not a known heading; {remedy}")
    if close := difflib.get_close_matches("".join(spelt), names, n=1, cutoff=0.82):
        raise InputError(f"is not a known heading; did you mean {close[0]!r}? If not, {remedy}")
