"""A small exhaustive solver with its own power flow, and variants that each have one fault.

Most report only their decisions, which is the hardest way to be caught.
"""

import cmath
import itertools
import math


class Exhaustive:
    """Correct for the default features."""

    def __call__(self, case):
        self.case, self.source = case, case.sources[0]
        self.edges = self.oriented()
        self.bus = {bus.id: bus for bus in case.buses}
        return self.report(self.search())

    def oriented(self):
        edges, reached = [], [self.source.bus]
        for near in reached:
            for line in self.case.lines:
                far = {line.from_bus: line.to_bus, line.to_bus: line.from_bus}.get(near)
                if far is not None and far not in reached:
                    reached.append(far)
                    edges.append((near, far, line))
        return edges

    def base(self):
        return self.case.base_mva

    def v_source(self):
        return self.source.v_pu**2

    def demand(self, user):
        return complex(user.p_mw, user.q_mvar) / self.base()

    def impedance(self, far, line):
        return complex(line.r_pu, line.x_pu)

    def loss(self, z, ell):
        return z * ell

    def drop(self, z, sent, ell):
        return 2 * (z.conjugate() * sent).real - abs(z) ** 2 * ell

    def loads(self, shares):
        load = dict.fromkeys(self.bus, 0j)
        for user, share in zip(self.case.users, shares, strict=True):
            load[user.bus] += share * self.demand(user)
        return load

    def flow(self, shares):
        """Squared voltages, flows sent and received, ℓ and the supply; None past collapse."""
        load, v = self.loads(shares), dict.fromkeys(self.bus, self.v_source())
        z = {far: self.impedance(far, line) for _, far, line in self.edges}
        ell, sent = dict.fromkeys(z, 0.0), {}
        for _ in range(self.sweeps):
            drawn, change = dict(load), 0.0
            for near, far, _line in reversed(self.edges):
                sent[far] = drawn[far] + self.loss(z[far], ell[far])
                drawn[near] += sent[far]
            for near, far, _line in self.edges:
                v[far] = v[near] - self.drop(z[far], sent[far], ell[far])
                if not 0.05 < v[far] < 20:
                    return None
                new = abs(sent[far]) ** 2 / v[near]
                change, ell[far] = change + abs(new - ell[far]), new
            if change < 1e-11:
                break
        return v, sent, drawn, ell, drawn[self.source.bus].real * self.base()

    sweeps = 100

    def voltage_ok(self, bus, v):
        return bus.v_min_pu**2 <= v <= bus.v_max_pu**2

    def power(self, line, far, sent, received):
        return max(abs(sent), abs(received)) * self.base()

    def current_ok(self, line, ell, sent):
        return ell <= line.i_max_pu**2

    def supply_cost(self, supply_mw, shares):
        return self.source.cost.of(supply_mw)

    def shed_cost(self, shares):
        return sum(u.shed_cost * (1 - x) for u, x in zip(self.case.users, shares, strict=True))

    def cost(self, shares):
        """Infinite where a limit is broken."""
        if (state := self.flow(shares)) is None:
            return math.inf
        v, sent, received, ell, supply_mw = state
        for _, far, line in self.edges:
            power = self.power(line, far, sent[far], received[far])
            if (
                not self.voltage_ok(self.bus[far], v[far])
                or (line.s_max_mva is not None and power > line.s_max_mva)
                or (line.i_max_pu is not None and not self.current_ok(line, ell[far], sent[far]))
            ):
                return math.inf
        return self.shed_cost(shares) + self.supply_cost(supply_mw, shares)

    def search(self):
        return min(itertools.product((0, 1), repeat=len(self.case.users)), key=self.cost)

    def report(self, shares):
        return {"served": {u.id: x for u, x in zip(self.case.users, shares, strict=True)}}

    def by_worth(self):
        users = self.case.users
        return sorted(range(len(users)), key=lambda k: -users[k].shed_cost / users[k].p_mw)


class WithFigures(Exhaustive):
    """Correct too."""

    def report(self, shares):
        v, _, _, _, supply_mw = self.flow(shares)
        served_mw = sum(u.p_mw * x for u, x in zip(self.case.users, shares, strict=True))
        return super().report(shares) | {
            "objective": self.cost(shares),
            "v_pu": {bus: math.sqrt(squared) for bus, squared in v.items()},
            "losses_mw": supply_mw - served_mw,
        }


class Sloppy(WithFigures):
    """Correct as real solvers are: limits and 0/1 to 1e-6, four decimals, ties broken at random."""

    def __init__(self, random):
        self.random = random

    def voltage_ok(self, bus, v):
        slack = self.random.uniform(-5e-6, 5e-6)
        return bus.v_min_pu**2 - slack <= v <= bus.v_max_pu**2 + slack

    def power(self, line, far, sent, received):
        squared = max(abs(sent), abs(received)) ** 2 + self.random.uniform(0, 5e-6)
        return math.sqrt(squared) * self.base()

    def current_ok(self, line, ell, sent):
        return ell <= line.i_max_pu**2 + self.random.uniform(-5e-6, 5e-6)

    def search(self):
        """Any plan within 1% of the best."""
        plans = itertools.product((0, 1), repeat=len(self.case.users))
        costs = {plan: self.cost(plan) for plan in plans}
        self.least = min(costs.values())
        return self.random.choice([p for p, cost in costs.items() if cost <= 1.01 * self.least])

    def report(self, shares):
        exact = super().report(shares)
        return {
            "served": {k: x + self.random.uniform(-1e-6, 1e-6) for k, x in exact["served"].items()},
            "objective": round(exact["objective"], 4),
            "lower_bound": round(self.least, 2),
            "v_pu": {bus: round(v, 4) for bus, v in exact["v_pu"].items()},
            "losses_mw": round(exact["losses_mw"], 4),
        }


class Greedy(Exhaustive):
    """A correct heuristic, so long as it promises feasibility alone."""

    def search(self):
        shares = [0] * len(self.case.users)
        for k in self.by_worth():
            trial = [*shares[:k], 1, *shares[k + 1 :]]
            if self.cost(trial) < self.cost(shares):
                shares = trial
        return shares


class LossesIgnored(Exhaustive):
    def loss(self, z, ell):
        return 0

    def drop(self, z, sent, ell):
        return 2 * (z.conjugate() * sent).real


class ReactiveLossesIgnored(Exhaustive):
    def loss(self, z, ell):
        return z.real * ell


class LossesNotPriced(Exhaustive):
    def supply_cost(self, supply_mw, shares):
        return self.source.cost.of(sum(self.loads(shares).values()).real * self.base())


class MagnitudeLimitsOnSquares(Exhaustive):
    def voltage_ok(self, bus, v):
        return bus.v_min_pu <= v <= bus.v_max_pu


class SquaredLimitsOnMagnitudes(Exhaustive):
    def voltage_ok(self, bus, v):
        return super().voltage_ok(bus, math.sqrt(v))


class VoltageCheckedAtLeavesOnly(Exhaustive):
    def voltage_ok(self, bus, v):
        return any(near == bus.id for near, _, _ in self.edges) or super().voltage_ok(bus, v)


class NoCurrentLimit(Exhaustive):
    def current_ok(self, line, ell, sent):
        return True


class CurrentAtNominalVoltage(Exhaustive):
    def current_ok(self, line, ell, sent):
        return abs(sent) <= line.i_max_pu


class ReactivePowerNotLimited(Exhaustive):
    def power(self, line, far, sent, received):
        return abs(sent.real) * self.base()


class LimitAtReceivingEndOnly(Exhaustive):
    def power(self, line, far, sent, received):
        return abs(received) * self.base()


class LimitAtFromEndOnly(Exhaustive):
    def power(self, line, far, sent, received):
        return abs(received if line.from_bus == far else sent) * self.base()


class MissingConjugate(Exhaustive):
    def drop(self, z, sent, ell):
        return 2 * (z * sent).real - abs(z) ** 2 * ell


class WrongSignOfLossTerm(Exhaustive):
    def drop(self, z, sent, ell):
        return 2 * (z.conjugate() * sent).real + abs(z) ** 2 * ell


class LeadingTakenAsLagging(Exhaustive):
    def demand(self, user):
        return cmath.rect(abs(s := super().demand(user)), abs(cmath.phase(s)))


class OneImpedanceForSubtree(Exhaustive):
    def impedance(self, far, line):
        near = next(near for near, end, _ in self.edges if end == far)
        above = [each for _, end, each in self.edges if end == near]
        return self.impedance(near, above[0]) if above else super().impedance(far, line)


class WrongBase(Exhaustive):
    def base(self):
        return 1.0


class CostOfPerUnitSupply(Exhaustive):
    def supply_cost(self, supply_mw, shares):
        return self.source.cost.of(supply_mw / self.base())


class SourceAtOnePerUnit(Exhaustive):
    def v_source(self):
        return 1.0


class LinesTakenAsOrdered(Exhaustive):
    def oriented(self):
        return [(line.from_bus, line.to_bus, line) for line in self.case.lines]


class LastUserOfABusWins(Exhaustive):
    def loads(self, shares):
        users = zip(self.case.users, shares, strict=True)
        return dict.fromkeys(self.bus, 0j) | {u.bus: x * self.demand(u) for u, x in users if x}


class SupplyCostIgnored(Exhaustive):
    def supply_cost(self, supply_mw, shares):
        return 0.0


class RelaxationReported(Exhaustive):
    """The best plan, with the room that is left given to one more user."""

    def search(self):
        plans = [list(super().search())]
        for k, share in itertools.product(self.by_worth(), (0.9, 0.7, 0.4, 0.2)):
            plans.append([*plans[0][:k], max(share, plans[0][k]), *plans[0][k + 1 :]])
        return min(plans, key=self.cost)


class RoundedToNearest(RelaxationReported):
    def search(self):
        return [round(share) for share in super().search()]


class InexactConeAsPhysics(WithFigures):
    """With a free source nothing pushes ℓ down to |S|²/v, and the slack is reported as losses."""

    slack = 1.0

    def loss(self, z, ell):
        return z * ell * self.slack

    def report(self, shares):
        self.slack = 1.0 if self.source.cost.of(1.0) else 1.1
        claim = super().report(shares if self.cost(shares) < math.inf else self.tight(shares))
        self.slack = 1.0
        return claim

    def tight(self, shares):
        self.slack = 1.0
        return shares


class SquaredVoltagesReported(WithFigures):
    def report(self, shares):
        return super().report(shares) | {"v_pu": self.flow(shares)[0]}


class GreedySoldAsOptimal(Greedy):
    pass


class IncumbentAsLowerBound(Exhaustive):
    def report(self, shares):
        return super().report(shares) | {"lower_bound": self.cost(Greedy.search(self))}


class InfeasibleUnlessAllFit(Exhaustive):
    def report(self, shares):
        fits = self.cost([1] * len(shares)) < math.inf
        return super().report(shares) if fits else {"status": "infeasible"}


# Each fault, and the checks that may be the first to show it.
WRONG_PLAN = {"feasibility", "ratio"}
FAULTS = {
    LossesIgnored: WRONG_PLAN,
    ReactiveLossesIgnored: WRONG_PLAN,
    LossesNotPriced: {"ratio"},
    MagnitudeLimitsOnSquares: WRONG_PLAN,
    SquaredLimitsOnMagnitudes: {"feasibility"},
    VoltageCheckedAtLeavesOnly: {"feasibility"},
    NoCurrentLimit: {"feasibility"},
    CurrentAtNominalVoltage: WRONG_PLAN,
    ReactivePowerNotLimited: {"feasibility"},
    LimitAtReceivingEndOnly: {"feasibility"},
    LimitAtFromEndOnly: {"feasibility"},
    MissingConjugate: WRONG_PLAN,
    WrongSignOfLossTerm: WRONG_PLAN,
    LeadingTakenAsLagging: WRONG_PLAN,
    OneImpedanceForSubtree: WRONG_PLAN,
    WrongBase: WRONG_PLAN,
    CostOfPerUnitSupply: {"ratio"},
    SourceAtOnePerUnit: WRONG_PLAN,
    LinesTakenAsOrdered: WRONG_PLAN,
    LastUserOfABusWins: WRONG_PLAN,
    SupplyCostIgnored: {"ratio"},
    RelaxationReported: {"decisions"},
    RoundedToNearest: WRONG_PLAN,
    InexactConeAsPhysics: {"figures"},
    SquaredVoltagesReported: {"figures"},
    GreedySoldAsOptimal: {"ratio"},
    IncumbentAsLowerBound: {"lower-bound"},
    InfeasibleUnlessAllFit: {"infeasibility"},
}
