"""A linear inequality on the buses' demands: a weighted sum of the relaxation's constraints."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from opf_verify.case.arrays import Complexes, Floats, Indices
from opf_verify.search.box import Box


@dataclass(frozen=True, eq=False)
class Cut:
    """weight·(supply cost) ≥ constant + price·demand + voltages·v, for the plans in `box`.

    The weight is 1 with `supply`, else 0. `on_less_ell` is what the constant would gain for each
    unit by which a branch's ℓ were bounded lower.
    """

    constant: float
    price: Complexes
    voltages: dict[int, float]
    box: Box
    on_less_ell: Floats
    supply: Floats | None
    added: Floats
    mu: Floats
    cone: Floats
    secant: Floats
    tangent: Complexes
    ratings: tuple[Indices, Floats, Complexes]

    @property
    def weight(self) -> float:
        return 0.0 if self.supply is None else 1.0

    def at(self, demand: Complexes) -> float:
        return self.constant + float(np.vdot(self.price, demand).real)

    def document(self, within: int | None) -> dict[str, Any]:
        """The multipliers, as a certificate lists them. `within` is the node that swept the box."""
        bus_at, r = self.box.network.bus_at, self.box.network.ratings
        used, spanned = (
            np.flatnonzero((self.mu != 0) | (self.cone != 0)),
            np.flatnonzero(self.secant),
        )
        at, centre, (rated, weight, point) = (
            self.tangent[used],
            self.box.centre[spanned],
            self.ratings,
        )
        kinds, added = r.is_current[rated].astype(int), self.added.reshape(2, -1)
        priced = np.flatnonzero(added.any(axis=0))
        newer = {
            "prices": _rows(priced, *added[:, priced]),
            "secants": _rows(bus_at[spanned], self.secant[spanned], centre.real, centre.imag),
            "voltages": [[int(bus_at[bus]), factor] for bus, factor in self.voltages.items()],
        }
        return {
            **({} if self.supply is None else {"supply": self.supply.tolist()}),
            "branches": _rows(bus_at[used], self.mu[used], self.cone[used], at.real, at.imag),
            "ratings": _rows(r.line[rated], r.end[rated], kinds, weight, point.real, point.imag),
            **{key: rows for key, rows in newer.items() if rows},
            **({} if within is None else {"within": within}),
        }


def _rows(*columns: Any) -> list[list[Any]]:
    return [list(row) for row in zip(*(each.tolist() for each in columns), strict=True)]
