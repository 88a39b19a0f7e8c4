"""Exact demand under the tax, for any tastes that are a tree of CES nests.

This is the paper's five-case algorithm for any number of goods. A row is one trader in one period.
Tables are goods by rows, and hold values at selling prices rather than quantities. Holdings x and
endowments w are counted beyond subsistence, so w may be negative.

**Demand.** A CES trader with elasticity σ buys a good up to the demand at its buying price, sells
it down to the demand at its selling price p, and otherwise keeps the endowment:

    x_j = clip(w_j,  z c_j ((1 + r_j) p_j)^(−σ),  z c_j p_j^(−σ))

The c_j are tastes, and z is proportional to λ^(−σ), where λ is the marginal utility of money. The
unknown is the *scale* s, the log of what z would cost if every good had to be bought (`Demand`).

**Nests.** The goods of a nest obey the same clip with the nest's elasticity σ', at a scale s' of
its own. Let π be the log of the nest's valuation over its selling price, a power mean of its
members' markups. It depends on which goods are bought, held and sold, so s' is the root of

    s' + (σ − σ') π(s') = s,

where σ and s are those of the level above (`_NestDemand`).

**Budgets.** Net spending rises with s, so the budget has one root (`Budgets`):

    Σ_j p_j ((1 + r_j) max(x_j − w_j, 0) − max(w_j − x_j, 0)) = money

Rows that share a budget form a pool: all of a trader's periods with loans, or those that a hoard
joins. Their scales differ by known shifts, so one root still solves the pool.

**Roots.** Both equations are increasing and piecewise smooth, and have known brackets. All rows are
solved together by Newton's method safeguarded by bisection (`find_roots`). A budget's last digits
are then balanced on the trades themselves.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import FEW_GOODS, Flags, Floats, Indices

_BALANCED = 1e-12  # of turnover
_MOST_CORRECTIONS = 20  # of a budget; each gains up to 16 digits
NOTHING = -1e18  # the scale of a trader with nothing to spend
# Fixed proportions are kept to this accuracy, so a held good's valuation follows the scale.
_LEAST_ELASTICITY = 2e-9
_SOLVED = 1e-10  # a step this short in a nest's scale leaves an error of its square
_MOST_STEPS = 150
_NEWTON_STEPS = 8  # after these, every other step is a bisection
_LARGEST_LOG = 700.0
_LEAST = float(np.exp(-_LARGEST_LOG))
_NEARLY_GEOMETRIC = 0.02  # a power this near to 0


class Branch(NamedTuple):
    """A nest in a `Tree`. Its members are its goods and then its branches.

    Its price is the power mean of the members' price × exp(`log_offsets`), with the power
    1 − elasticity. Tables are members by rows.

    Attributes:
        goods: The numbers of the goods that are directly in it.
        branches: The nests inside it.
        elasticities: By row; may be 0.
        log_shares: Logs of the members' shares in that mean, which sum to 1.
        log_offsets: May be one 0 for all.

    Examples:
        >>> import numpy as np
        >>> import tokeneq
        >>> halves = np.log([[0.5], [0.5]])  # for one trader, who wants left and right shoes
        >>> tokeneq.Branch(np.arange(2), (), np.zeros(1), halves, np.zeros(1)).goods.tolist()
        [0, 1]
    """

    goods: Indices
    branches: tuple["Branch", ...]
    elasticities: Floats
    log_shares: Floats
    log_offsets: Floats

    @property
    def all_goods(self) -> Indices:
        return np.concatenate([self.goods, *(branch.all_goods for branch in self.branches)])


class Tree(NamedTuple):
    """Tastes as CES nests, as `Utility.tree` gives them. A row is one trader in one period.

    Untaxed demand for a member is z exp(`log_demands`) price^(−elasticity), for one number z. Over
    time z is proportional to (β^t / λ)^elasticity, where λ is the utility of a token.

    Attributes:
        goods: The numbers of the goods that are in no nest, or a slice of them.
        branches: The nests. The tree's members are its goods and then these.
        elasticities: By row; None for perfect substitutes.
        log_demands: Members by rows. For perfect substitutes, the log marginal utilities.

    Examples:
        >>> import numpy as np
        >>> import tokeneq
        >>> def tree(self, tastes, over_time):  # of Σ a log x, whose demand is z a / price
        ...     ones = np.ones(len(tastes.weights))
        ...     return tokeneq.Tree(slice(None), (), ones, np.log(tastes.weights.T))
    """

    goods: Indices | slice
    branches: tuple[Branch, ...]
    elasticities: Floats | None
    log_demands: Floats


def best_holdings(
    tree: Tree, endowments: Floats, money: Floats, selling: Floats, buying: Floats
) -> tuple[Floats, Floats]:
    """Holdings and net purchases, traders by goods. One who cannot pay a poll tax sells all.

    Only a good that none of the traders wants may be free.
    """
    priced = selling > 0
    prices = np.where(priced, selling, 1.0)[:, None]
    worth = goods_by_rows(endowments) * selling[:, None]
    with np.errstate(all="ignore"):
        wedges = np.where(priced, buying / selling - 1, 0.0)[:, None]
        budgets = Budgets(Demand(tree, np.log(prices), worth, wedges), money)
        budgets.balance(np.arange(len(money)), None)
        holdings, trades = quantities(budgets.plan(), prices, endowments.T)
    return holdings.T, trades.T


def quantities(plan: "Plan", prices: Floats, endowments: Floats) -> tuple[Floats, Floats]:
    """Holdings and trades from their values. What is held, or all sold, is so exactly."""
    holdings, trades = plan.values / prices, plan.trades / prices
    if (emptied := (plan.values == 0) & plan.sells).any():
        trades = np.where(emptied, -endowments, trades)
    held = ~(plan.buys | plan.sells)
    holdings *= ~held
    holdings += endowments * held
    return holdings, trades


class Spending(NamedTuple):
    net: Floats  # purchases with their tax, less sales
    turnover: Floats
    slope: Floats  # d net / d scale


class Demand:
    """`values` and `growth` hold each row's holdings and d holdings / d scale, as last spent.

    A wedge may be negative for a good of which nobody who wants it can sell any.
    Like the prices, `wedges` may differ by row.

    With a `tolerance` the solve is inexact: it ends once a step that short would finish it. That
    step is then taken as if no trader changed sides on the way, so sums are off by its square.
    """

    def __init__(
        self, tree: Tree, log_prices: Floats, worth: Floats, wedges: Floats, tolerance: float = 0.0
    ) -> None:
        self.tolerance = tolerance
        assert tree.elasticities is not None, "perfect substitutes have no demand function"
        self.elasticities, self.worth, self.wedges = tree.elasticities, worth, wedges
        self.has_needs = bool(worth.min() < 0)
        self._goods, log_markups = tree.goods, np.log1p(wedges)
        self._nests = [
            _NestDemand(one, log_prices, worth, log_markups, tolerance) for one in tree.branches
        ]
        self._log_markups = log_markups[tree.goods]
        prices, markups = log_prices[tree.goods], self._log_markups
        goods = len(prices)
        if self._nests:
            shape = goods, worth.shape[1]
            prices = np.vstack(
                [np.broadcast_to(prices, shape), *(n.log_price for n in self._nests)]
            )
            markups = np.vstack(
                [np.broadcast_to(markups, shape), *(n.highest_markup for n in self._nests)]
            )
        self.log_prices = prices  # of the tree's members
        powers = 1 - self.elasticities
        log_values = tree.log_demands + powers * prices
        log_costs = log_sum(log_values + powers * markups)
        self.log_costs: Floats = log_costs  # of a unit of z
        log_values -= np.where(log_costs > -np.inf, log_costs, 0.0)
        self._log_kept = log_values[:goods]
        for nest, log_value in zip(self._nests, log_values[goods:], strict=True):
            nest.set_value(log_value, self.elasticities)
        self.values = np.empty_like(worth)
        self.growth = np.empty_like(worth) if self._nests else self.values

    def nests(self) -> list["_NestDemand"]:
        """Those of every level."""
        return [inner for nest in self._nests for inner in nest.with_inner_nests()]

    def spend(self, rows: Indices, scales: Floats) -> Spending:
        worth = _columns(self.worth, rows)
        values = growth = _clipped(
            worth[self._goods],
            _columns(self._log_kept, rows) + scales,
            _columns(self._log_markups, rows) * _columns(self.elasticities, rows),
        )
        if self._nests:
            unnested, (values, growth) = values, np.empty((2, *worth.shape))
            values[self._goods] = growth[self._goods] = unnested
            for nest in self._nests:
                nest.solve(rows, scales)
                nest.fill(rows, np.ones(len(rows)), values, growth)
        if len(rows) == self.worth.shape[1]:
            self.values, self.growth = values, growth
        else:
            self.values[:, rows] = values
            if self._nests:
                self.growth[:, rows] = growth
        trades, markups = values - worth, 1 + _columns(self.wedges, rows)
        slope = weighted(markups, growth * (trades > 0)) + np.einsum("jr,jr->r", growth, trades < 0)
        sales = -np.minimum(trades, 0.0).sum(axis=0)
        purchases = weighted(markups, np.maximum(trades, 0.0, out=trades))
        return Spending(purchases - sales, purchases + sales, slope)

    def log_valuations(self, scales: Floats, log_values: Floats) -> Floats:
        """Log of each good's valuation over its selling price, were these values held."""
        table = np.empty_like(log_values)
        table[self._goods] = (scales + self._log_kept - log_values[self._goods]) / self.elasticities
        for nest in self._nests:
            nest.log_valuations(table, log_values)
        return table

    def curves(self, scales: Floats) -> Iterator[tuple[Indices | slice, Floats, Floats]]:
        """For each level: its own goods, the log value that a seller keeps, and the elasticity."""
        yield self._goods, self._log_kept + scales, self.elasticities
        for nest in self.nests():
            yield nest.goods, nest._log_kept + nest._scales, nest._elasticities

    def by_member(self, values: Floats) -> Floats:
        """A table by good, added up for each member of the tree."""
        if not self._nests:
            return values
        return np.vstack([values[self._goods], *(values[n.all_goods].sum(0) for n in self._nests)])

    def substitutions(self) -> list["Substitution"]:
        response = np.ones(self.worth.shape[1])
        return [one for nest in self._nests for one in nest.substitutions(self.values, response)]


class Substitution(NamedTuple):
    """Within a nest, d value_j / d log price_k gains `strength` × growth_j × paid growth_k."""

    goods: Indices
    strength: Floats


class _NestDemand:
    """Demand within one nest. Its scale is found anew for each scale of the level above."""

    def __init__(
        self,
        branch: Branch,
        log_prices: Floats,
        worth: Floats,
        log_markups: Floats,
        tolerance: float,
    ) -> None:
        self._solved = max(tolerance, _SOLVED)
        self.goods, self.all_goods = branch.goods, branch.all_goods
        self._elasticities = np.maximum(branch.elasticities, _LEAST_ELASTICITY)
        self._powers = 1 - branch.elasticities
        self._worth, self._log_markups = worth[self.goods], log_markups[self.goods]
        self.nests = [
            _NestDemand(one, log_prices, worth, log_markups, tolerance) for one in branch.branches
        ]
        costs = self._members(log_prices[self.goods], [nest.log_price for nest in self.nests])
        costs = costs + branch.log_offsets
        log_price = log_power_mean(branch.log_shares, costs, self._powers)
        self.log_price: Floats = np.where(np.isfinite(log_price), log_price, 0.0)
        self._log_shares = branch.log_shares + self._powers * (costs - self.log_price)
        self._shares = _bounded_exp(self._log_shares.copy())
        everyone = np.arange(len(log_price))
        highest = self._members(self._log_markups, [nest.highest_markup for nest in self.nests])
        self.highest_markup: Floats = self._mean_markup(everyone, highest)[0]
        self._lowest_markup = min(float(log_markups.min()), 0.0)  # below 0 under a subsidy

    def _members(self, of_goods: Floats, of_nests: list[Floats]) -> Floats:
        if not of_nests:
            return of_goods
        return np.vstack([np.broadcast_to(of_goods, (len(of_goods), len(of_nests[0]))), *of_nests])

    def set_value(self, log_value: Floats, outer_elasticities: Floats) -> None:
        """Set the value of the nest at selling prices and an outer scale of 0."""
        log_values = self._log_shares + log_value
        self._log_kept = log_values[: len(self.goods)]
        for nest, own in zip(self.nests, log_values[len(self.goods) :], strict=True):
            nest.set_value(own, self._elasticities)
        # The scale above which each good is no longer sold.
        self._kinks = np.fmin(np.log(np.maximum(self._worth, 0.0)) - self._log_kept, np.inf)
        self._gaps = outer_elasticities - self._elasticities
        self._outer = np.zeros(len(log_value))
        self._scales = -self._gaps * self.highest_markup / 2
        self._slopes = np.ones(len(log_value))  # d outer scale / d scale

    def with_inner_nests(self) -> Iterator["_NestDemand"]:
        yield self
        for nest in self.nests:
            yield from nest.with_inner_nests()

    @property
    def offsets(self) -> Floats:
        """The nest's scale less the outer one. That found at nearby prices is a good start."""
        return self._scales - self._outer

    @offsets.setter
    def offsets(self, offsets: Floats) -> None:
        self._scales = self._outer + np.nan_to_num(offsets)

    def _mean_markup(self, rows: Indices, markups: Floats) -> tuple[Floats, Floats, Floats]:
        """π from the members' own, with their values and the sum of those."""
        shares, powers = _columns(self._shares, rows), _columns(self._powers, rows)
        if (np.abs(powers) < 2).all():  # expm1 keeps the digits of a power near 0
            powers = np.where(powers == 0, 1e-30, powers)
            values = powers * markups
            np.multiply(np.expm1(values, out=values), shares, out=values)
            rise = values.sum(axis=0)
            values += shares
            return np.log1p(rise) / powers, values, 1 + rise
        log_shares = _columns(self._log_shares, rows)
        markup = log_power_mean(log_shares, markups, powers)
        markup[~np.isfinite(markup)] = 0.0
        values = _bounded_exp(log_shares + powers * (markups - markup))
        return markup, values, np.ones(len(rows))

    def _markup(self, rows: Indices, scales: Floats) -> tuple[Floats, Floats]:
        """π, and its slope in the nest's scale."""
        elasticities = _columns(self._elasticities, rows)
        unbounded = (scales - _columns(self._kinks, rows)) / elasticities
        markups = np.minimum(np.maximum(unbounded, 0.0), _columns(self._log_markups, rows))
        held, inner = markups == unbounded, [nest.solve(rows, scales) for nest in self.nests]
        markup, values, total = self._mean_markup(
            rows, self._members(markups, [own for own, _ in inner])
        )
        slope = np.einsum("jr,jr->r", values[: len(held)], held) / elasticities
        for value, (_, own) in zip(values[len(held) :], inner, strict=True):
            slope += value * own
        return markup, slope / total

    def solve(self, rows: Indices, outer: Floats) -> tuple[Floats, Floats]:
        """Find the nest's scale at these outer scales. Returns π and its slope in them."""
        markups, markup_slopes = np.empty((2, len(self._outer)))

        def measure(some: Indices, scales: Floats) -> RootStep:
            markup, slope = self._markup(some, scales)
            gaps = _columns(self._gaps, some)
            steepness = np.maximum(1 + gaps * slope, 1e-12)
            step = (_columns(self._outer, some) - scales - gaps * markup) / steepness
            # A held good's valuation moves by step / elasticity, which must be short as well.
            solved = np.abs(step) * (1 + slope) <= self._solved + 1e-14 * slope * np.abs(scales)
            last = step.clip(-self._solved, self._solved)
            self._scales[some], self._slopes[some] = scales + last, steepness
            markups[some], markup_slopes[some] = markup + slope * last, slope / steepness
            return RootStep(step, steepness, solved | np.isnan(step))

        start = self._scales[rows] + (outer - self._outer[rows]) / self._slopes[rows]
        self._outer[rows] = outer
        far = outer - self._gaps[rows] * self.highest_markup[rows]
        near, margin = outer - self._gaps[rows] * self._lowest_markup, 1e-9 + 1e-15 * np.abs(outer)
        low, high = np.minimum(near, far) - margin, np.maximum(near, far) + margin
        find_roots(measure, rows, start, low, high, self._between)
        return markups[rows], markup_slopes[rows]

    def _between(self, rows: Indices, low: Floats, high: Floats) -> Floats:
        """The band in which a good is held can be too narrow for halving to find, so aim at it."""
        widths = self._elasticities[rows] * _columns(self._log_markups, rows)
        bands = self._kinks[:, rows] + widths / 2
        for nest in self.nests:  # one whose goods are all held has a band somewhere between these
            kink, width = nest._kink(rows), self._elasticities[rows] * nest.highest_markup[rows]
            bands = np.vstack([bands, kink, kink + width])
        inside = (bands > low) & (bands < high)
        middle = np.where(inside, bands, 0.0).sum(axis=0) / inside.sum(axis=0)
        return np.where((middle > low) & (middle < high), middle, (low + high) / 2)

    def _kink(self, rows: Indices) -> Floats:
        """The outer scale at which a seller would keep as much of the composite as is owned."""
        kinks = self._members(self._kinks[:, rows], [nest._kink(rows) for nest in self.nests])
        return log_power_mean(self._log_shares[:, rows], kinks, 1 - 1 / self._elasticities[rows])

    def fill(self, rows: Indices, response: Floats, values: Floats, growth: Floats) -> None:
        """Write the goods' values, and how they grow with the trader's log z, for these rows."""
        response = response / _columns(self._slopes, rows)
        own = _clipped(
            _columns(self._worth, rows),
            _columns(self._log_kept, rows) + _columns(self._scales, rows),
            _columns(self._log_markups, rows) * _columns(self._elasticities, rows),
        )
        values[self.goods], growth[self.goods] = own, own * response
        for nest in self.nests:
            nest.fill(rows, response, values, growth)

    def log_valuations(self, table: Floats, log_values: Floats) -> None:
        """Write the log of valuation over selling price, were these values held."""
        table[self.goods] = self._scales + self._log_kept - log_values[self.goods]
        table[self.goods] /= self._elasticities
        for nest in self.nests:
            nest.log_valuations(table, log_values)

    def _value(self, values: Floats) -> Floats:
        """What the holdings are worth to the trader, each at its valuation."""
        markups = np.maximum((self._scales - self._kinks) / self._elasticities, 0.0)
        markups = np.exp(np.minimum(markups, self._log_markups, out=markups), out=markups)
        total: Floats = np.einsum("jr,jr->r", values[self.goods], markups)
        return sum((nest._value(values) for nest in self.nests), total)

    def substitutions(self, values: Floats, response: Floats) -> Iterator[Substitution]:
        value = self._value(values)
        strength = -self._gaps * self._slopes / response**2 / value
        yield Substitution(self.all_goods, np.where(np.abs(strength) < 1e300, strength, 0.0))
        for nest in self.nests:
            yield from nest.substitutions(values, response / self._slopes)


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
        # At buying prices. A subsidised good is sold at its price, or else is lacking.
        self.wealth: Floats = self._least_wealth + weighted(np.maximum(wedges, 0.0), worth)
        if demand.has_needs:  # what is lacking for subsistence must be bought, with its tax
            self._least_wealth += weighted(wedges, np.minimum(worth, 0.0))
            self.wealth += weighted(np.minimum(wedges, 0.0), np.minimum(worth, 0.0))
        self._reach = np.maximum(demand.elasticities, 1.0) * np.log1p(wedges.max(initial=0.0))

    def balance(self, rows: Indices, guess: Floats | None) -> None:
        """Solve the pools of these rows, from a guess at every row's scale."""
        pools, money, spending = self.pools, self.money, self.spending
        offsets = np.zeros(len(money))
        if pools.first is not None:
            shifts = self.shifts[rows] + self.delays[rows]
            shifts -= pools.largest(shifts, rows)
            offsets[rows] = np.fmax(shifts - pools.log_sums(shifts, rows), NOTHING)

        def measure(some: Indices, levels: Floats) -> RootStep:
            self.scales[some] = scales = levels + offsets[some]
            spent = self.demand.spend(some, scales)
            for whole, part in zip(spending, spent, strict=True):
                whole[some] = part
            left, slope = pools.sums(money[some] - spent.net, some), pools.sums(spent.slope, some)
            # Spending is piecewise linear in z, or nearly so.
            step = np.log1p(np.maximum(left / slope, -1.0))
            # At a vast elasticity the logs that make up a demand have few digits to spare.
            precision = _BALANCED + 4e-15 * self._reach[some]
            allowed = precision * spent.turnover + self.demand.tolerance * spent.slope
            unsolved = np.abs(left) > pools.sums(allowed, some)
            return RootStep(step, slope, ~unsolved)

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
        costs = weighted(1 + demand.wedges, lacking)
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
        if demand.tolerance:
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
            paid = trades[:, rows] * (1 + _columns(demand.wedges, rows) * buys[:, rows])
            net[rows], turnover[rows] = paid.sum(axis=0), np.abs(paid).sum(axis=0)
        return plan


def goods_by_rows(table: Floats) -> Floats:
    """The transpose. Its longer side is laid out in order, as NumPy is slow along a short one."""
    rows, goods = table.shape
    return table.T if goods > max(rows, FEW_GOODS) else np.ascontiguousarray(table.T)


def weighted(weights: Floats, table: Floats) -> Floats:
    """Each row's sum over goods. The weights are a column for all rows, or a table."""
    one = weights.shape[1] == 1
    return np.asarray(weights[:, 0] @ table if one else np.einsum("jr,jr->r", weights, table))


def _columns(table: Floats, rows: Indices) -> Floats:
    """Some rows of a table that is goods by rows, or that has one column for all."""
    if table.shape[-1] in (1, len(rows)):
        return table
    return table.take(rows, axis=-1) if table.flags.c_contiguous else table.T[rows].T


def _clipped(worth: Floats, log_kept: Floats, log_gaps: Floats) -> Floats:
    """What a seller would keep, what a buyer would acquire, or else the endowment between them."""
    acquired, values = _bounded_exp(log_kept - log_gaps), _bounded_exp(log_kept)
    return np.maximum(np.minimum(values, worth, out=values), acquired, out=values)


# Roots.


class RootStep(NamedTuple):
    step: Floats  # Newton's; infinite where the function is flat
    steepness: Floats
    solved: Flags


def find_roots(
    measure: Callable[[Indices, Floats], RootStep],
    rows: Indices,
    start: Floats,
    low: Floats,
    high: Floats,
    between: Callable[[Indices, Floats, Floats], Floats] | None = None,
) -> None:
    """Solve one increasing function for each row. Each row is last measured at its root.

    A root may lie nearer to a kink than floating point can tell. The steeper side is then chosen,
    since a linear step from there stays on it. `between` picks a point when Newton's step fails.
    """
    at = np.minimum(np.maximum(start, low), high)
    steep_low, steep_high = np.zeros((2, len(rows)))
    for count in range(_MOST_STEPS):
        step, steepness, solved = measure(rows, at)
        if solved.all():
            return
        rising = step > 0
        low, steep_low = np.where(rising, at, low), np.where(rising, steepness, steep_low)
        high, steep_high = np.where(rising, high, at), np.where(rising, steep_high, steepness)
        grain = 1e-15 * (4 + np.abs(at))
        closed = high - low <= 2.5 * grain
        going = ~solved & (~closed | (np.maximum(steep_low, steep_high) > 2 * steepness))
        at = np.where(closed, np.where(rising, high, low), at + step)
        if not going.all():
            if not going.any():
                return
            rows, at, low, high, steep_low, steep_high, grain, closed = (
                values[going]
                for values in (rows, at, low, high, steep_low, steep_high, grain, closed)
            )
        lost = ~((at > low - grain) & (at < high + grain))
        if count >= _NEWTON_STEPS and count % 2:
            lost |= np.minimum(at - low, high - at) > 4 * grain
        if (lost := lost & ~closed).any():
            ends = low[lost], high[lost]
            at[lost] = between(rows[lost], *ends) if between else (ends[0] + ends[1]) / 2
        at = np.where(closed, at, np.minimum(np.maximum(at, low + grain), high - grain))


# Sums and means of numbers that are held as logs.


def _bounded_exp(logs: Floats) -> Floats:
    """exp, in place. Overflow and underflow are kept out, as they cost ten times the time."""
    np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG, out=logs), out=logs)
    logs -= _LEAST
    return logs


def log_sum(logs: Floats) -> Floats:
    """log Σ exp down each column; -inf where every term is."""
    largest = logs.max(axis=0)
    shift = np.where(np.isfinite(largest), largest, 0.0)
    with np.errstate(divide="ignore"):
        total: Floats = np.log(_bounded_exp(logs - shift).sum(axis=0)) + largest
    return total


def normalised(log_weights: Floats) -> Floats:
    """Log shares that sum to 1 down each column, unless it has no weight at all."""
    totals = log_sum(log_weights)
    return log_weights - np.where(totals == -np.inf, 0.0, totals)


def log_power_mean(log_shares: Floats, log_values: Floats, powers: Floats) -> Floats:
    """Log of each column's power mean, with shares that sum to 1; geometric at a power of 0."""
    unused = log_shares == -np.inf
    with np.errstate(all="ignore"):
        if unused.any():
            log_values = np.where(unused, 0.0, log_values)
        near = np.abs(powers) < _NEARLY_GEOMETRIC
        if near.all():
            return _nearly_geometric(log_shares, log_values, powers)
        mean = log_sum(log_shares + powers * log_values) / powers
        if near.any():
            values = np.broadcast_to(log_values, log_shares.shape)[:, near]
            mean[near] = _nearly_geometric(log_shares[:, near], values, powers[near])
    return mean


def _nearly_geometric(log_shares: Floats, log_values: Floats, powers: Floats) -> Floats:
    """Dividing a sum near 1 by a power near 0 would lose its digits."""
    shares, powers = np.exp(log_shares), np.where(powers == 0, 1e-30, powers)
    mean: Floats = np.log1p((shares * np.expm1(powers * log_values)).sum(axis=0)) / powers
    if (lacking := (log_values == -np.inf).any(axis=0) & (np.abs(powers) < 1e-20)).any():
        mean[lacking] = -np.inf
    return mean
