"""The rows of a conic program, and those of the network, which are the same in every region.

The network's unknowns are P, Q, ℓ and v at each bus, with powers in units of what the branch is
likely to carry.
"""

from typing import Any

import numpy as np
from scipy import sparse

from opf_verify.case.arrays import Floats, Indices
from opf_verify.search.network import Network
from opf_verify.tolerances.search import SEARCH_ZERO_LIMIT


class Rows:
    """Each row says that matrix·x + offset lies in a cone."""

    def __init__(self) -> None:
        self.count = 0
        self._entries: list[Any] = []
        self._offsets: list[Floats] = [np.zeros(0)]

    def add(self, offsets: Any, *terms: tuple[Any, Any]) -> Indices:
        """The numbers of new rows, one for each offset. A term is their unknowns and factors."""
        rows = np.arange(self.count, self.count + len(offsets))
        self.count += len(offsets)
        self._offsets.append(offsets)
        for unknowns, factors in terms:
            self.put(rows, unknowns, factors)
        return rows

    def put(self, rows: Any, unknowns: Any, factors: Any) -> None:
        """Add to entries of rows that are there."""
        self._entries.append(np.broadcast_arrays(rows, unknowns, factors))

    def add_matrix(self, offsets: Floats, matrix: Any) -> Indices:
        self.put(matrix.row + self.count, matrix.col, matrix.data)
        return self.add(offsets)

    @staticmethod
    def stacked(blocks: list["Rows"], unknowns: int) -> tuple[Any, Floats]:
        """The A and b of Clarabel, for which b − A·x lies in the cones."""
        starts = np.cumsum([0, *(each.count for each in blocks)])
        entries = [
            (rows + start, columns, factors)
            for each, start in zip(blocks, starts, strict=False)
            for rows, columns, factors in each._entries
        ]
        rows, columns, factors = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csc_matrix((-factors, (rows, columns)), (starts[-1], unknowns))
        matrix.eliminate_zeros()
        return matrix, np.concatenate([part for each in blocks for part in each._offsets])


class NetworkRows:
    """`equations` has the balances of P and of Q at each bus, then the drop of each of `fed`.

    `cones` has four rows for each of `coned`, then four for each rating.
    """

    def __init__(self, network: Network, typical: Floats) -> None:
        self._network, count = network, network.size
        self.size = _likely_flows(network, typical)
        self.p, self.q, self.ell, self.v = np.arange(4 * count).reshape(4, count)
        self.fed = np.flatnonzero(network.parent != np.arange(count))
        self.coned = np.flatnonzero(network.z != 0)
        self.rated_unit = network.unit[2 * count :][: len(network.ratings.limit)]
        self.equations, self.cones = self._equations(), self._cones()

    def _equations(self) -> Any:
        net, size, rows, fed = self._network, self.size, Rows(), self.fed
        none, up, z = np.zeros(net.size), net.parent[self.fed], net.z[self.fed]
        for flow, part in ((self.p, np.real), (self.q, np.imag)):
            balance = rows.add(none, (flow, -1.0), (self.v, part(net.shunt) / size))
            rows.put(balance[up], flow[fed], size[fed] / size[up])
            rows.put(balance[up], self.ell[fed], part(z) * size[fed] ** 2 / size[up])
        rows.add(
            none[fed],
            (self.p[fed], 2 * z.real * size[fed]),
            (self.q[fed], 2 * z.imag * size[fed]),
            (self.ell[fed], (net.z_squared * size**2)[fed]),
            (self.v[fed], net.far[fed]),
            (self.v[up], -net.near[fed]),
        )
        rows.add(none[net.z == 0], (self.ell[net.z == 0], 1.0))
        return -Rows.stacked([rows], 4 * net.size)[0].tocoo()

    def _cones(self) -> tuple[Floats, Any]:
        """ℓ·w ≥ |R|² as (ℓ + w, ℓ − w, 2R), and |T|² ≤ limit²·v as (v + 1, v − 1, 2T/limit).

        A rating of the power has 1 in place of v.
        """
        net, r, rows, j = self._network, self._network.ratings, Rows(), self.coned
        cone = rows.add(np.zeros(4 * len(j))).reshape(-1, 4).T
        room, on_v = 1.0 * (r.limit > 0), 1.0 * (r.is_current & (r.limit > 0))
        offsets = np.column_stack([1 - on_v + room, 1 - on_v - room, 0 * room, 0 * room])
        rated = rows.add(offsets.ravel()).reshape(-1, 4).T
        size, per = self.size[r.branch], 2 / self.rated_unit
        for k, (sign, flow, part) in enumerate(((1, self.p, np.real), (-1, self.q, np.imag))):
            rows.put(cone[k], self.ell[j], 1.0)
            rows.put(cone[k], self.v[j], sign * net.far[j])
            rows.put(cone[2 + k], flow[j], 2.0)
            rows.put(rated[k], self.v[r.bus], on_v)
            rows.put(rated[2 + k], self.p[r.branch], part(r.on_r) * size * per)
            rows.put(rated[2 + k], self.q[r.branch], part(1j * r.on_r) * size * per)
            rows.put(rated[2 + k], self.ell[r.branch], part(r.on_ell) * size**2 * per)
            rows.put(rated[2 + k], self.v[r.bus], part(r.on_v) * per)
        matrix, offsets = Rows.stacked([rows], 4 * net.size)
        return offsets, -matrix.tocoo()


def _likely_flows(network: Network, typical: Floats) -> Floats:
    """The subtree's demand, as far as the ratings and the impedance on the way allow."""
    size = network.below(typical + np.abs(network.shunt))
    least = SEARCH_ZERO_LIMIT * (float(size.max()) or 1.0)
    np.minimum.at(size, network.ratings.branch, network.ratings.limit)
    size /= np.maximum(1, size * network.along(np.abs(network.z)))
    return np.asarray(np.maximum(size, least), dtype=float)
