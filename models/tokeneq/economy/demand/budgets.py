"""The scales at which traders use up their budgets, and the trades that follow.

Rows that share a budget form a pool: all of a trader's periods with loans, or the periods that a
hoard joins. Within a pool the scales differ by fixed shifts, so one number is left to find.
"""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.demand.holdings import Demand, Spending
from tokeneq.economy.demand.roots import Slope, find_roots

_BALANCED = 1e-12  # of turnover
_MOST_CORRECTIONS = 20  # each gains up to 16 digits
NOTHING = -1e18  # the scale of a trader with nothing to spend


class Pools(NamedTuple):
    """`first` gives each row the first row of its pool, and is None if every row stands alone.

    `units` is what each row's unit of value is worth to its pool. Sums are in the row's own unit.
    """

    first: Indices | None = None
    units: Floats | None = None

    def sums(self, values: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """For each of these rows, the sum over its pool."""
        if self.first is None:
            return values
        first = self.first[rows]
        if self.units is None:
            return np.bincount(first, values)[first].astype(float, copy=False)
        return np.bincount(first, values * self.units[rows])[first] / self.units[rows]

    def largest(self, values: Floats, rows: Indices | slice = slice(None)) -> Floats:
        if self.first is None:
            return values
        first, largest = self.first[rows], np.full(len(self.first), -np.inf)
        np.maximum.at(largest, first, values)
        return largest[first]

    def log_sums(self, logs: Floats, rows: Indices | slice = slice(None)) -> Floats:
        if self.first is None:
            return logs
        largest = self.largest(logs, rows)
        return largest + np.log(self.sums(np.exp(logs - largest), rows))


class Plan(NamedTuple):
    """Holdings that use up every budget."""

    values: Floats
    trades: Floats  # accurate even where they are below a holding's last digit
    growth: Floats  # d values / d scale, which is 0 for a good that is held
    buys: Flags
    sells: Flags


class Budgets:
    """`log_patience` is each row's log β^t. `scales` are as `Demand` defines them."""

    def __init__(self, demand: Demand, money: Floats, log_patience: Floats | float = 0.0) -> None:
        self.demand, self.money, self.pools = demand, money, Pools()
        self.shifts = demand.log_costs + demand.elasticities * log_patience  # scale less log z
        self.delays = np.zeros(len(money))  # added to the shifts of rows that a pool takes later
        self.scales = np.full(len(money), NOTHING)
        self.spending = Spending(*np.zeros((3, len(money))))
        self.unmet = np.zeros(len(money))  # the cost of the subsistence that a plan goes without
        worth, wedges = demand.worth, demand.wedges
        self._least_wealth = money + worth.sum(axis=0)
        self.wealth: Floats = self._least_wealth + wedges @ worth  # at buying prices
        if demand.has_needs:  # what is lacking for subsistence must be bought, with its tax
            self._least_wealth += wedges @ np.minimum(worth, 0.0)
        self._reach = np.maximum(demand.elasticities, 1.0) * np.log1p(wedges.max())

    def balance(self, rows: Indices, guess: Floats | None) -> None:
        """Solve the pools of these rows, from a guess at every row's scale."""
        pools, money, spending = self.pools, self.money, self.spending
        offsets = np.zeros(len(money))
        if pools.first is not None:
            shifts = self.shifts[rows] + self.delays[rows]
            shifts -= pools.largest(shifts, rows)
            offsets[rows] = np.fmax(shifts - pools.log_sums(shifts, rows), NOTHING)

        def measure(some: Indices, levels: Floats) -> Slope:
            self.scales[some] = scales = levels + offsets[some]
            spent = self.demand.spend(some, scales)
            for whole, part in zip(spending, spent, strict=True):
                whole[some] = part
            left, slope = pools.sums(money[some] - spent.net, some), pools.sums(spent.slope, some)
            # Spending is piecewise linear in z, or nearly so.
            step = np.log1p(np.maximum(left / slope, -1.0))
            # At a vast elasticity the logs that make up a demand have few digits to spare.
            tolerance = _BALANCED + 4e-15 * self._reach[some]
            allowed = tolerance * spent.turnover + self.demand.roughness * spent.slope
            unsolved = np.abs(left) > pools.sums(allowed, some)
            return Slope(step, slope, ~unsolved)

        least = pools.sums(self._least_wealth[rows], rows)
        able = least > 0
        high = np.where(able, np.log(pools.sums(self.wealth[rows], rows)) + 1e-9, NOTHING)
        low = np.where(able, np.log(least) - self._reach[rows] - 1e-9, NOTHING)
        start = high - self._reach[rows].clip(max=0.2) / 2
        if guess is not None:
            start = np.fmin(pools.log_sums(guess[rows], rows), high)
        find_roots(measure, rows, start, low, high)

    def plan(self) -> Plan:
        plan = self._balanced_plan()
        return self._rationed(plan) if self.demand.has_needs else plan

    def _rationed(self, plan: Plan) -> Plan:
        """One who cannot subsist buys the same share of everything lacking, as far as money goes.

        That is no equilibrium, but it keeps Walras' law at the prices that a solver passes through.
        """
        demand, pools = self.demand, self.pools
        deficits = -pools.sums(self._least_wealth)
        if not (deficits > 0).any():
            return plan
        lacking = np.maximum(-demand.worth, 0.0) * (deficits > 0)
        costs = (1 + demand.wedges) @ lacking
        rationed = pools.sums(costs) > 0
        cuts = np.where(rationed, np.minimum(deficits / pools.sums(costs), 1.0), 0.0)
        self.unmet = cuts * costs
        self.spending.net[:] -= self.unmet
        self.spending.slope[:] += costs * (cuts < 1)
        demand.elasticities = np.where(rationed, 0.0, demand.elasticities)
        return plan._replace(
            values=plan.values - cuts * lacking,
            trades=plan.trades - cuts * lacking,
            growth=plan.growth + (cuts < 1) * lacking,
        )

    def _balanced_plan(self) -> Plan:
        """The last digits of a budget are balanced on the trades, which z is too coarse to do."""
        demand, pools = self.demand, self.pools
        trades = demand.values - demand.worth
        buys, sells = trades > 0, trades < 0
        plan = Plan(demand.values, trades, demand.growth * (buys | sells), buys, sells)
        net, turnover, slopes = self.spending
        slopes = pools.sums(slopes)
        if demand.roughness:
            step = np.where(
                slopes > 0, np.maximum(pools.sums(self.money - net) / slopes, -1.0), 0.0
            )
            change = plan.growth * step
            plan.values[:] += change
            trades += change
            net += self.spending.slope * step
            self.scales += step
            return plan
        for _ in range(_MOST_CORRECTIONS):
            left = pools.sums(self.money - net)
            rows = np.flatnonzero((np.abs(left) > _BALANCED * pools.sums(turnover)) & (slopes > 0))
            if not rows.size:
                break
            change = plan.growth[:, rows] * np.maximum(left[rows] / slopes[rows], -1.0)
            # One with no money, who only buys or only sells a trace, does so by rounding.
            idle = (pools.sums(np.abs(self.money)) == 0) & (np.abs(left) == pools.sums(turnover))
            traces = (np.abs(trades[:, rows]) <= 1e-9 * demand.worth[:, rows]).all(axis=0)
            change = np.where(idle[rows] & traces, -trades[:, rows], change)
            plan.values[:, rows] += change
            trades[:, rows] += change
            paid = trades[:, rows] * (1 + demand.wedges[:, None] * buys[:, rows])
            net[rows], turnover[rows] = paid.sum(axis=0), np.abs(paid).sum(axis=0)
        return plan
