"""Improving a plan against linear rows: repair it, refill it greedily, and swap users."""

import math
from typing import NamedTuple

import numpy as np

from opf_verify.case.arrays import Complexes, Floats, Indices
from opf_verify.search.network import dot
from opf_verify.search.variables import Variables
from opf_verify.tolerances.search import SEARCH_INTEGRALITY

_MOST_SWAP_CANDIDATES = 120
_MOST_REPAIRS, _MOST_REFILLS, _MOST_SWAPS = 60, 30, 20
# A repair gives up after this many batches in a row that together do not halve the excess.
_PATIENCE = 6
# A continuous variable moves by these fractions of the room that it has.
_STRIDES = 0.25 ** np.arange(12)


class _Moves(NamedTuple):
    """Add `step` to a variable, and take it from the level `partner` if that is not -1."""

    variable: Indices
    step: Floats
    partner: Indices
    cost: Floats

    def pick(self, which: Indices) -> "_Moves":
        return _Moves(self.variable[which], self.step[which], self.partner[which], self.cost[which])


class Exchange:
    """Moves among `candidates` that keep the rows' slack at 0 or more."""

    def __init__(
        self,
        variables: Variables,
        candidates: Indices,
        t: Floats,
        prices: Complexes,
        slack: Floats,
        supply_price: Complexes,
        reduced: Floats,
    ) -> None:
        self._plan, self._candidates, self.t = t, candidates, t[candidates]
        bus, relief = variables.bus[candidates], variables.relief[candidates]
        # A last column of zeros stands for no partner.
        self._load = np.zeros((len(slack), len(candidates) + 1))
        for part in (np.real, np.imag):
            self._load[:, :-1] -= part(prices).take(bus, axis=1) * part(relief)
        movable = self._load.any(axis=1)
        self._load, self._slack = self._load[movable], slack[movable]
        cost, quadratic = variables.cost[candidates], variables.quadratic[candidates]
        self._linear = np.append(cost * ~quadratic - dot(supply_price[bus], relief), 0)
        self._curvature, self._most = cost * quadratic, variables.most[candidates]
        self._room_price = np.append(reduced[candidates], 0) - self._linear
        self._user = variables.user[candidates]
        binary, is_level = variables.binary[candidates], variables.is_level[candidates]
        self._switches, self._levels = np.flatnonzero(binary & ~is_level), np.flatnonzero(is_level)
        self._ranges, self._refills = np.flatnonzero(~binary), 0

    def run(self) -> Floats:
        self._repair()
        self._refill()
        for _ in range(_MOST_SWAPS):
            if not self._swap():
                break
            self._refill()
        plan = self._plan.copy()
        plan[self._candidates] = self.t
        return plan

    def _moves(self) -> _Moves:
        t, variable = self.t, self._switches
        step, partner = 1 - 2 * t[variable], np.full(len(variable), -1)
        if len(self._ranges):
            own = self._ranges[:_MOST_SWAP_CANDIDATES]
            steps = np.outer([self._most[own] - t[own], -t[own]], _STRIDES).ravel()
            moved = np.repeat(np.tile(own, 2), len(_STRIDES))[steps != 0]
            variable, step = np.append(variable, moved), np.append(step, steps[steps != 0])
            partner = np.full(len(variable), -1)
        if len(self._levels):
            on, off = (self._levels[t[self._levels] == value] for value in (1, 0))
            on = on[np.argsort(self._user[on])]
            variable, step = np.append(variable, off), np.append(step, np.ones(len(off)))
            partner = np.append(partner, on[np.searchsorted(self._user[on], self._user[off])])
        bend = self._curvature[variable] * (2 * t[variable] + step)
        cost = step * (self._linear[variable] - self._linear[partner] + bend)
        return _Moves(variable, step, partner, cost)

    def _effect(self, moves: _Moves) -> Floats:
        load = self._load.take(moves.variable, axis=1)
        if len(self._levels):
            load -= self._load.take(moves.partner, axis=1)
        return load * moves.step

    def _apply(self, moves: _Moves) -> None:
        self._slack -= self._effect(moves).sum(axis=1)
        self.t[moves.variable] += moves.step
        self.t[moves.partner[moves.partner >= 0]] = 0

    def _one_for_each_user(self, moves: _Moves, order: Indices) -> Indices:
        if len(self._switches) == len(self.t):
            return order
        return order[np.sort(np.unique(self._user[moves.variable[order]], return_index=True)[1])]

    def _repair(self) -> None:
        """Make the moves that cost least for the excess that they remove."""
        history = [math.inf] * _PATIENCE
        for _ in range(_MOST_REPAIRS):
            excess = -np.minimum(self._slack, 0).sum()
            if not 0 < excess < history[-_PATIENCE] / 2:
                return
            history.append(excess)
            moves = self._moves()
            effect = self._effect(moves)
            gain = excess - np.maximum(effect - self._slack[:, None], 0).sum(axis=0)
            helping = np.flatnonzero(gain > SEARCH_INTEGRALITY * excess)
            if not len(helping):
                return
            order = helping[np.lexsort((-gain[helping], moves.cost[helping] / gain[helping]))]
            taken, slack = [], self._slack
            for move in self._one_for_each_user(moves, order).tolist():
                after = slack - effect[:, move]
                # A move is put off if the others have done over half of its work.
                if (left := -after[after < 0].sum()) <= excess - gain[move] / 2:
                    taken.append(move)
                    slack, excess = after, left
                    if not excess:
                        break
            self._apply(moves.pick(np.array(taken, dtype=np.intp)))

    def _refill(self) -> None:
        """Make the moves that save most for the room that they take, while they fit."""
        while self._refills < _MOST_REFILLS:
            self._refills += 1
            moves = self._moves()
            moves = moves.pick(np.flatnonzero(moves.cost < 0))
            effect, room = self._effect(moves), np.maximum(self._slack, 0)[:, None]
            fitting = np.flatnonzero((effect <= room).all(axis=0))
            if not len(fitting):
                return
            fitting = self._one_for_each_user(moves, fitting[np.argsort(moves.cost[fitting])])
            price = self._room_price[moves.variable] - self._room_price[moves.partner]
            order = fitting[np.argsort(-(price * moves.step / moves.cost)[fitting], kind="stable")]
            taken, room = [], room[:, 0]
            while len(order):
                after = room - effect[:, order[0]]
                if after.min(initial=0) >= 0:
                    taken.append(order[0])
                    order, room = order[1:], after
                else:  # this row is as good as full, which rules many others out too
                    full = after.argmin()
                    order = order[effect[full, order] <= room[full]]
            self._apply(moves.pick(np.array(taken, dtype=np.intp)))

    def _swap(self) -> bool:
        """Make the best pair of moves that fits, one saving more than the other costs."""
        moves = self._moves()
        saving = moves.pick(np.flatnonzero(moves.cost < 0)[:_MOST_SWAP_CANDIDATES])
        paying = moves.pick(np.flatnonzero(moves.cost >= 0)[:_MOST_SWAP_CANDIDATES])
        total = saving.cost[:, None] + paying.cost
        allowed = total < SEARCH_INTEGRALITY * saving.cost[:, None]
        allowed &= self._user[saving.variable][:, None] != self._user[paying.variable]
        first, second = np.nonzero(allowed)
        one, other = self._effect(saving), self._effect(paying)
        for row in np.argsort(self._slack).tolist():
            if not len(first):
                break
            fits = one[row, first] + other[row, second] <= max(self._slack[row], 0)
            first, second = first[fits], second[fits]
        if not len(first):
            return False
        best = np.argmin(total[first, second], keepdims=True)
        self._apply(saving.pick(first[best]))
        self._apply(paying.pick(second[best]))
        return True
