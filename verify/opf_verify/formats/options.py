"""What a file leaves open and its reader must be told."""

import math
from dataclasses import dataclass
from typing import Literal, TypedDict, get_args

from opf_verify.errors import InputError, shown, suggestion
from opf_verify.files import StrPath

LoadKind = Literal["discrete", "continuous", "box", "fixed"]
GenerationKind = Literal["fixed", "discrete", "continuous"]
DecimalMark = Literal["point", "comma"]


class ImportKeywords(TypedDict, total=False):
    """The keyword form of `ImportOptions`."""

    loads: LoadKind | None
    shed_cost: float | None
    generation: GenerationKind | None
    curtail_cost: float | None
    source_cost: float | None
    source_cost_quadratic: float | None
    users: StrPath | None
    base_mva: float | None
    base_kv: float | None
    source_bus: str | None
    source_v: float | None
    encoding: str | None
    decimal: DecimalMark | None


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """Each is the flag of the same name; None stands for one that was not given."""

    v_min: float | None = None
    v_max: float | None = None
    loads: LoadKind | None = None
    shed_cost: float | None = None
    generation: GenerationKind | None = None
    curtail_cost: float | None = None
    source_cost: float | None = None
    source_cost_quadratic: float | None = None
    users: StrPath | None = None
    base_mva: float | None = None
    base_kv: float | None = None
    source_bus: str | None = None
    source_v: float | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None

    def __post_init__(self) -> None:
        for name, kinds in (
            ("loads", LoadKind),
            ("generation", GenerationKind),
            ("decimal", DecimalMark),
        ):
            word = getattr(self, name)
            if word not in (None, *get_args(kinds)):
                hint = suggestion(str(word), get_args(kinds))
                raise InputError(f"is {shown(word)}; {hint}", field=flag(name))
        for name in ("base_mva", "base_kv", "source_v"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"is {shown(value)}; give a positive number", field=flag(name))
        for name in ("shed_cost", "curtail_cost", "source_cost", "source_cost_quadratic"):
            if (value := getattr(self, name)) is not None and not 0 <= value < math.inf:
                raise InputError(f"is {shown(value)}; give 0 or more", field=flag(name))

    def refuse(self, names: tuple[str, ...], what: str) -> None:
        """An option that would have no effect is an error, so that nobody relies on it."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"does not apply to {what}; leave it out", field=flag(name))


USER_OPTIONS = ("loads", "shed_cost", "generation", "curtail_cost")
TABLE_OPTIONS = ("users", "base_mva", "base_kv", "source_bus", "source_v")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
