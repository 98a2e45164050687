"""From a relaxed plan to a feasible one: round it, and then exchange users.

Moves are judged on linear rows: the tightest cuts, and the power flow's derivatives at each plan
tried. A power flow then judges the plan, and its errors become rows for the next try.
"""

import math

import numpy as np

from opf_verify.case.arrays import Complexes, Floats, Indices
from opf_verify.search.cuts import Cut
from opf_verify.search.exchange import Exchange
from opf_verify.search.multipliers import tangents
from opf_verify.search.network import Flow, Network, dot
from opf_verify.search.variables import Variables
from opf_verify.tolerances.power_flow import LIMIT_EXCESS
from opf_verify.tolerances.search import SEARCH_BACKOFFS, SEARCH_INTEGRALITY

_MOST_TRIES = 6
_MOST_CUT_ROWS = 40
# New rows are for the tight limits and this many more, as far as rows × buses allows.
_SPARE_ROWS, _MOST_ENTRIES = 10, 1_000_000
_MOST_CANDIDATES = 3000
# A limit with less than the first fraction left is watched, and with less than the second is tight.
_NEARLY_TIGHT, _TIGHT = 0.02, 1e-4


def rounded(
    network: Network, variables: Variables, relaxed: Floats, reduced: Floats, cuts: list[Cut]
) -> Floats | None:
    """A plan near `relaxed` that the sweep finds feasible, if one turns up."""
    t = whole(variables, relaxed)
    candidates = _marginal(variables, reduced, t != relaxed)
    demand = variables.demand(relaxed)
    limits = [cut for cut in cuts if not cut.weight]
    limits = sorted(limits, key=lambda cut: -cut.at(demand))[:_MOST_CUT_ROWS]
    prices = np.array([cut.price for cut in limits]).reshape(len(limits), network.size)
    constants = np.array([cut.constant for cut in limits])
    if len(limits) in (0, _MOST_CUT_ROWS) and (flow := network.flow(demand)) is not None:
        prices, constants, _ = _linearised(variables, flow)  # the cuts may miss a binding limit
    best, least, caution = None, math.inf, SEARCH_BACKOFFS[0]
    for attempt in range(_MOST_TRIES + 1):
        demand = variables.demand(t)
        if (flow := network.flow_towards(demand)) is None:
            break
        excess = float(flow.excess.max()) if (flow.demand == demand).all() else math.inf
        if excess <= LIMIT_EXCESS:
            cost = variables.shed_cost(t) + network.supply_cost(flow)
            best, least = (t, cost) if cost < least else (best, least)
        if (attempt and excess <= LIMIT_EXCESS) or attempt == _MOST_TRIES:
            break
        if attempt > 1 and excess < _NEARLY_TIGHT:
            caution += excess  # the rows have now erred twice, by about this much
        new_prices, new_constants, supply_price = _linearised(variables, flow)
        prices, constants = np.vstack([prices, new_prices]), np.append(constants, new_constants)
        slack = -caution - constants - dot(prices, demand).sum(axis=1)
        moved = Exchange(variables, candidates, t, prices, slack, supply_price, reduced).run()
        if (moved == t).all():
            break
        t = moved
    return best


def whole(variables: Variables, relaxed: Floats) -> Floats:
    """As the paper rounds: an on/off user that is served in part is shed."""
    t = np.where(variables.binary, relaxed > SEARCH_INTEGRALITY, relaxed)
    for own in variables.levels:
        t[own] = own == own[np.argmax(relaxed[own])]
    return t


def _marginal(variables: Variables, reduced: Floats, changed: Floats) -> Indices:
    """The variables nearest to indifference at the relaxation's prices, nearest first."""
    stake = variables.cost + np.abs(variables.cost - reduced)
    distance = np.abs(reduced) / np.where(stake > 0, stake, 1) - changed
    near = np.arange(variables.count)
    if variables.count > _MOST_CANDIDATES:
        near = np.argpartition(distance, _MOST_CANDIDATES)[:_MOST_CANDIDATES]
    near = near[np.argsort(distance[near], kind="stable")]
    others = np.flatnonzero(variables.is_level & np.isin(variables.user, variables.user[near]))
    return np.append(near, np.setdiff1d(others, near)) if len(others) else near


def _linearised(variables: Variables, flow: Flow) -> tuple[Complexes, Floats, Complexes]:
    """The tight limits' excess as constant + price·demand, and the price of supply at each bus."""
    network = variables.network
    limits = network.tightest(flow, -_NEARLY_TIGHT, _SPARE_ROWS + _MOST_ENTRIES // network.size)
    tight = np.count_nonzero(flow.excess[limits] > -_TIGHT)
    limits, priced = limits[: tight + _SPARE_ROWS], network.supply_is_priced
    prices = tangents(variables.everywhere, flow, limits, supply=priced, valid=False).prices()
    constants = flow.excess[limits] - dot(prices[: len(limits)], flow.demand).sum(axis=1)
    return prices[: len(limits)], constants, prices[-1] if priced else 0 * flow.demand
