"""Which subtrees to solve apart."""

import numpy as np

from opf_verify.search.network import Flow
from opf_verify.search.variables import Variables

# A subtree has at most this many variables, and this fraction of them all.
_MOST_VARIABLES, _MOST_OF_ALL = 200, 0.6
# One of so few is not divided further: the nearer its head is to the source, the less it moves.
_FEW_VARIABLES = 60
# A trunk bus has less than this fraction of the impedance to a binding voltage above it.
_WEAK_COUPLING = 0.05
# A limit with less than this fraction left may bind once the choices are whole.
_NEARLY_TIGHT = 0.002


def subtree_tops(variables: Variables, flow: Flow) -> list[int]:
    """The top buses of disjoint subtrees, each with a limit that binds at `flow`."""
    net, size = variables.network, variables.network.size
    limits = net.tightest(flow, -_NEARLY_TIGHT, len(flow.excess))
    rated, voltages = limits[limits >= 2 * size] - 2 * size, limits[limits < 2 * size] % size
    binding = np.zeros(size)
    binding[net.ratings.branch[rated[rated < len(net.ratings.limit)]]] = 1
    impedance, nearest = net.along(np.abs(net.z)), np.full(size, np.inf)
    nearest[voltages] = impedance[voltages]
    for j in reversed(range(size)):
        nearest[net.parent[j]] = min(nearest[net.parent[j]], nearest[j])
    held = net.below(np.bincount(variables.bus, minlength=size))
    is_trunk = (impedance < _WEAK_COUPLING * nearest) & (binding == 0) & (held > _FEW_VARIABLES)
    is_trunk |= held > min(_MOST_VARIABLES, _MOST_OF_ALL * variables.count)
    is_trunk[net.roots] = True
    binding[voltages] = 1
    # The first bus off the trunk, on the way from a source, is a top.
    is_top = ~is_trunk & (net.along(1.0 * ~is_trunk) == 1)
    ranged = net.below(np.bincount(variables.bus, ~variables.binary | variables.is_level, size))
    found: list[int] = np.flatnonzero(
        is_top & (net.below(binding) > 0) & (held > 0) & (ranged == 0)
    ).tolist()
    return found
