"""Agents: each gives its net demand at given prices, with an exact Jacobian.

Amounts are values at the prices p that sellers keep. A derivative is p_j ∂(quantity of j) / ∂ log
p_k, with every trader kept on the same side of every market: a generalised Jacobian, since demand
has a kink wherever someone changes sides.

Traders. `economy.demand` finds their holdings. Let v be the value of what one of them holds of the
goods that they trade, n that of their net purchases, σ their elasticity, and m_j = 1 + tax for a
good bought and 1 for a good sold. Then d log x_j = d log z − σ d log p_j, and the budget gives z:

    J = −σ diag(v) + s cᵀ        s = v / (m · v)        c_k = m_k (σ v_k − n_k)

Each nest adds one more term of rank one. Demand is homogeneous in prices and money, so J 1 = −s ×
(net spending), from which the diagonal is found. This J holds each period's spending fixed. Its
movement between periods that share a budget is a `SavingJacobian`.

Perfect substitutes have no demand function, so the proximal-point method is used, with an entropic
distance. Such a trader is given a finite σ, and a centre x̄:

    x_j = x̄_j (a_j / (λ m_j p_j))^σ        then, once markets clear, x̄ ← x

with a the marginal utilities and λ that of money. A bundle that is chosen again is best for the
true utility at any σ, so σ need never be infinite, and ties keep the split that cleared markets.

The artificial trader owns ε times the supply and sells it all, then spends the proceeds and some
tokens in fixed shares. A large ε holds prices at an anchor. A small one still takes up the glut of
a free good, whose price then vanishes with ε. So ε serves as a homotopy parameter.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices, Rows
from tokeneq.economy.demand import NOTHING, Budgets, Demand, Plan, Pools, Tree, quantities, weighted
from tokeneq.solvers.newton.jacobian import GoodsJacobian, SavingJacobian
from tokeneq.solvers.newton.saving import Calendar, Saving, carried, pool_own_hoards, pools_from

_LEAST_SHARE = 1e-13  # of a centre's possible size; from here a good can still come back
_NEARLY_PERFECT, _FADING = 5e5, 1e8  # an elasticity; a multiple of that share


class Quotes(NamedTuple):
    """What agents face, and how they are to answer. With loans all amounts are present values."""

    log_prices: Floats  # periods by goods: what sellers keep
    prices: Floats  # 0 for a good with no market
    token_values: Floats  # by period
    wedges: Floats
    for_sale: Floats  # the size of each market, as a quantity
    elasticity: float  # the σ of perfect substitutes
    inner_tolerance: float = 0.0  # to which budgets and nests are solved; 0 is full precision
    compiled: bool = False  # whether the compiled kernels may be used


class NetDemand(NamedTuple):
    """Summed over members, by period and good."""

    bought: Floats
    sold: Floats
    demanded: Floats  # the holdings of those who trade the good
    offered: Floats  # their endowments; both leave out what is owned and needed for subsistence
    taxes: Floats  # by period
    extra_tokens: Floats  # by period: those held beyond the economy's own issue


class DemandJacobian(NamedTuple):
    """The derivatives of a net demand. Every table begins with the period."""

    level: Floats  # d excess demand / d log of all the period's prices together
    tax_gradient: Floats  # d tax / d log price
    tax_level: Floats
    goods: GoodsJacobian
    saving: list[SavingJacobian]
    scales: list["ScaleResponse"]  # of blocks without nests, and only with many goods


class ScaleResponse(NamedTuple):
    """By row of a block: log z, and what moves it."""

    block: "TraderBlock"
    log_z: Floats
    savings: Floats  # c, by good too
    outlays: Floats  # m · v
    money: Floats
    pools: Pools

    def predicted(self, prices: Floats, tokens: Floats) -> Floats:
        """To first order, after these changes in the logs of prices and of token values."""
        saved = weighted(self.block.price_changes(prices), self.savings)
        saved += self.money * np.repeat(tokens, len(self.block.counts))
        change = np.nan_to_num(
            self.pools.sums(saved) / self.pools.sums(self.outlays), posinf=0, neginf=0
        )
        return np.asarray(np.nan_to_num(self.log_z, nan=NOTHING, posinf=NOTHING) + change)


class DemandCurves(NamedTuple):
    """A block's demand for each good as a function of its own price. Tables are rows by places."""

    goods: Indices  # the good in each place; empty where that is every good in turn
    log_demands: Floats
    endowments: Floats
    log_z: Floats
    elasticities: Floats
    counts: Floats  # by trader, whom the rows run through in each period


class ArtificialTrader(NamedTuple):
    epsilon: float
    anchor: Floats  # the value of each supply, at prices where this trader would keep it
    tokens: Floats  # by period, at ε = 1
    borrows: bool

    def net_demand(self, quotes: Quotes) -> tuple[NetDemand, DemandJacobian]:
        sold, tokens = self.epsilon * (quotes.prices * quotes.for_sale), self.epsilon * self.tokens
        money, income = tokens * quotes.token_values, sold.sum(axis=1)
        costs = self.anchor @ (1 + quotes.wedges)
        shares, weights = self.anchor / costs[:, None], costs / costs.sum()
        outlays = weights * (money + income).sum() if self.borrows else money + income
        bought, tax_shares = shares * outlays[:, None], shares @ quotes.wedges
        jacobian = DemandJacobian(
            shares * (income - outlays)[:, None],
            tax_shares[:, None] * sold,
            tax_shares * income,
            GoodsJacobian.of(shares.T, sold.T, len(sold)),
            [],
            [],
        )
        if self.borrows:
            rows, columns = np.vstack([shares.T, tax_shares]), np.vstack([sold.T, income, money])
            one_pool = Pools(np.zeros(len(sold), dtype=np.intp))
            saving = SavingJacobian(rows[..., None], columns[..., None], weights[:, None], one_pool)
            jacobian.saving.append(saving)
        return NetDemand(bought, sold, bought, sold, bought @ quotes.wedges, tokens), jacobian


class TraderBlock:
    """Some traders of one family, over all periods. Each choice starts from the last.

    Tables are goods by rows, and the rows run through the traders in each period in turn.
    """

    always_sold: Floats | float = 0.0  # by good, what all members sell that no table lists
    _good_at: Indices = np.zeros((0, 0), np.intp)  # empty, as every table lists every good

    def __init__(
        self,
        traders: Rows,
        tree: Tree,
        endowments: Floats,  # beyond subsistence, as are holdings; goods by rows
        money: Floats,  # periods by traders
        counts: Floats,
        discounts: Floats,
        saving: Saving,
        calendar: Calendar,
    ) -> None:
        self.traders, self.endowments, self.money, self.counts = traders, endowments, money, counts
        self.tree, self.saving = tree, saving
        self._log_patience = np.outer(np.arange(len(money), dtype=float), np.log(discounts)).ravel()
        self._opens = np.zeros(money.shape, dtype=bool)  # where a pool of periods begins
        self._opens[0], self._calendar = True, calendar
        if saving is Saving.OWN_HOARDS:
            self._opens |= calendar.begins
        self.proximal = ProximalTastes(tree) if tree.elasticities is None else None
        self._relative_scales: Floats | None = None
        self._nest_offsets: list[Floats] = []
        self._log_z: Floats | None = None  # per unit of elasticity, if the centre has just moved

    def by_row(self, table: Floats) -> Floats:
        """A table of periods by goods, in a shape that fits goods by rows."""
        if len(table) == 1:
            return table.T
        if self.endowments.flags.c_contiguous:
            return np.repeat(table.T, len(self.counts), axis=1)
        return np.repeat(table, len(self.counts), axis=0).T

    def wedges(self, quotes: Quotes) -> Floats:
        return quotes.wedges[:, None]

    def prices(self, quotes: Quotes) -> Floats:
        return self.by_row(quotes.prices)

    def price_changes(self, changes: Floats) -> Floats:
        """In logs, and from the prices of the last choice."""
        return self.by_row(changes)

    def values_of(self, holdings: Floats, quotes: Quotes) -> Floats:
        """By row, from a table that fits periods by traders by goods."""
        shape = *self.money.shape, len(quotes.wedges)
        values = np.broadcast_to(holdings * quotes.prices[:, None], shape)
        return values.reshape(self.money.size, -1).T

    def extremes(self, table: Floats, extreme: np.ufunc, neutral: float) -> Floats:
        """The largest or least entry, by period and good."""
        return np.asarray(extreme.reduce(self.by_trader(table), axis=1, initial=neutral))

    def by_trader(self, table: Any) -> Any:
        """A table of goods by rows, as periods by traders by goods."""
        return table.reshape(len(table), *self.money.shape).transpose(1, 2, 0)

    def unit_values(self, quotes: Quotes) -> Floats:
        """What a row's values are divided by to give quantities."""
        return np.where((prices := self.prices(quotes)) > 0, prices, 1.0)

    @property
    def hoarding(self) -> Flags:
        """Periods by traders: whether the last choice carries a hoard into the next period."""
        return ~np.roll(self._opens, -1, axis=0)

    def choose(self, quotes: Quotes) -> tuple[Budgets, Plan]:
        demand = self._demand(self._tree_at(quotes), quotes)
        for nest, offsets in zip(demand.nests(), self._nest_offsets, strict=False):
            nest.offsets = offsets
        money = self.money * quotes.token_values[:, None]
        budgets = Budgets(demand, money.ravel(), self._log_patience)
        if self.saving is not Saving.NONE:
            budgets.pools = pools_from(self._opens, self._calendar.growth)
        log_wealth = np.log(np.maximum(budgets.pools.sums(budgets.wealth), 1e-300))
        guess = None if self._relative_scales is None else self._relative_scales + log_wealth
        if self._log_z is not None:
            guess, self._log_z = self._log_z * quotes.elasticity + budgets.shifts, None
        if self.saving is Saving.OWN_HOARDS:
            pool_own_hoards(budgets, self._opens, self._calendar, guess)
            log_wealth = np.log(np.maximum(budgets.pools.sums(budgets.wealth), 1e-300))
        else:
            budgets.balance(np.arange(money.size), guess)
        plan = budgets.plan()
        self._relative_scales = budgets.scales - log_wealth
        self._nest_offsets = [nest.offsets for nest in demand.nests()]
        return budgets, plan

    def _tree_at(self, quotes: Quotes) -> Tree:
        if self.proximal and not self.proximal.started:
            self.centre_on(quotes, quotes.for_sale[:, None], 0.0)
        return self.proximal.tree(quotes.elasticity) if self.proximal else self.tree

    def _demand(self, tree: Tree, quotes: Quotes) -> Demand:
        order: Any = "F" if np.isfortran(tree.log_demands) and not tree.branches else "C"
        worth = np.multiply(self.endowments, self.prices(quotes), order=order)
        log_prices = self.by_row(quotes.log_prices)
        return Demand(tree, log_prices, worth, self.wedges(quotes), quotes.inner_tolerance)

    def write(self, plan: Plan, quotes: Quotes, holdings: Floats, trades: Floats) -> Floats:
        """Put a plan into tables of periods by all traders by goods. Returns the block's trades."""
        amounts = quantities(plan, self.unit_values(quotes), self.endowments)
        held, traded = map(self.by_trader, amounts)
        holdings[:, self.traders], trades[:, self.traders] = held, traded
        return np.asarray(traded)

    def write_hoards(self, quotes: Quotes, trades: Floats, hoards: Floats) -> None:
        """Likewise the tokens that traders keep by themselves, after the trades just written."""
        if self.saving is Saving.OWN_HOARDS:
            traded = trades[:, self.traders]
            paid = traded * quotes.prices[:, None] * (1 + quotes.wedges * (traded > 0))
            kept = carried(self.money - paid.sum(axis=2), self._opens, self._calendar.growth)
            hoards[:, self.traders] = np.maximum(kept, 0.0) * self.hoarding

    def net_demand(self, quotes: Quotes) -> tuple[NetDemand, DemandJacobian]:
        if (holdings := self._compiled_choice(quotes)) is not None:
            return self._compiled_net_demand(quotes, holdings)
        budgets, plan = self.choose(quotes)
        worth, active = budgets.demand.worth, plan.buys | plan.sells
        purchases = plan.trades * plan.buys
        bought, sold = self._total(purchases), self._total(purchases - plan.trades)
        demanded, offered = self._total(plan.values * active), self._total(worth * active)
        if budgets.demand.has_needs:
            demanded = demanded - self._total(np.minimum(worth, 0.0))
            offered = self._total(np.maximum(worth, 0.0) * active)
        taxes, no_tokens = bought @ quotes.wedges, np.zeros(len(bought))
        jacobian = self._jacobian(budgets, plan, weighted(budgets.demand.wedges, purchases))
        return NetDemand(bought, sold, demanded, offered, taxes, no_tokens), jacobian

    def _total(self, table: Floats) -> Floats:
        """The sum over members, by period and good."""
        if table.flags.c_contiguous:
            return np.asarray((table.reshape(len(table), len(self.money), -1) @ self.counts).T)
        return np.asarray(self.counts @ self.by_trader(table))

    def _goods_jacobian(self, left: Floats, right: Floats) -> GoodsJacobian:
        return GoodsJacobian.of(left, right, len(self.money))

    def _add_nest(self, to: GoodsJacobian, left: Floats, right: Floats, places: Indices) -> None:
        to.add(left, right, places)

    def _goods_in(self, places: Indices | slice) -> Indices:
        """Rows by these places of the block's tables."""
        goods = np.arange(len(self.endowments))[places]
        return np.broadcast_to(goods, (self.money.size, len(goods)))

    def _jacobian(self, budgets: Budgets, plan: Plan, taxes: Floats) -> DemandJacobian:
        periods, demand, net = len(self.money), budgets.demand, budgets.spending.net
        counts = np.tile(self.counts, periods)
        paid_growth, outlay_growth, savings = _budget_derivatives(budgets, plan)
        shares = plan.growth * np.where(outlay_growth > 1e-300, 1 / outlay_growth, 0.0)
        level = self._total(shares * -net)
        shares *= counts
        cross = self._goods_jacobian(shares, savings)
        tax_shares = demand.wedges / (1 + demand.wedges) * plan.buys
        marginal_tax, tax_gaps = _mean_and_gaps(tax_shares, paid_growth)
        tax_gradient = tax_gaps * savings
        for goods, strength in demand.substitutions():
            paid = paid_growth[goods]
            self._add_nest(cross, plan.growth[goods] * (strength * counts), paid, goods)
            gaps = _mean_and_gaps(tax_shares[goods], paid)[1]
            tax_gradient[goods] += gaps * paid * (strength * paid.sum(axis=0))
        tax_level = (taxes - marginal_tax * net).reshape(periods, -1) @ self.counts
        jacobian = DemandJacobian(level, self._total(tax_gradient), tax_level, cross, [], [])
        if cross.dense is None and not self.tree.branches:
            log_z, pools = budgets.scales - demand.log_costs, budgets.pools
            response = ScaleResponse(self, log_z, savings, outlay_growth, budgets.money, pools)
            jacobian.scales.append(response)
        if budgets.pools.first is not None:
            shape, pooled = (-1, *self.money.shape), budgets.pools.sums(outlay_growth)
            hoarded = self.saving is Saving.OWN_HOARDS  # a token spent is then one less in a hoard
            by_level = demand.elasticities * outlay_growth - net
            saving = SavingJacobian(
                np.vstack([shares, (marginal_tax - hoarded) * counts]).reshape(shape),
                np.vstack([savings, by_level, budgets.money]).reshape(shape),
                np.where(pooled > 1e-300, outlay_growth / pooled, 0.0).reshape(shape[1:]),
                budgets.pools,
            )
            jacobian.saving.append(saving)
        return jacobian

    def linear_change(
        self, budgets: Budgets, plan: Plan, relative: Floats, level: Floats, tokens: Floats
    ) -> Floats:
        """Each row's own Jacobian times a change in log prices, split as in a `NewtonStep`."""
        demand, pools = budgets.demand, budgets.pools
        paid_growth, growth, savings = _budget_derivatives(budgets, plan)
        traders, net = len(self.counts), budgets.spending.net
        relative = np.broadcast_to(self.price_changes(relative), savings.shape)
        # Measured from the row's largest holding, whose own price change then cancels exactly.
        own = relative[paid_growth.argmax(axis=0), np.arange(len(net))]
        others, level = relative - own, own + np.repeat(level, traders)
        saved = (savings * others).sum(axis=0) - level * net
        if pools.first is not None:
            # Likewise the level is measured from the period in which the pool spends most.
            dominant = pools.largest(np.where(growth == pools.largest(growth), level, -np.inf))
            lead = demand.elasticities * (level - dominant)
            saved += lead * growth + budgets.money * np.repeat(tokens, traders)
            scale = np.nan_to_num(pools.sums(saved) / pools.sums(growth), posinf=0, neginf=0) - lead
        else:
            scale = np.where(growth > 0, saved / growth, 0.0)
        change = scale - demand.elasticities * others
        for goods, strength in demand.substitutions():
            paid, moves = paid_growth[goods], others[goods]
            change[goods] += strength * ((paid * moves).sum(axis=0) - paid.sum(axis=0) * moves)
        values: Floats = plan.growth * change
        return values

    def compiled_holdings(self, quotes: Quotes) -> Floats | None:
        """Traders by goods, or None where the kernels do not apply."""
        return self._compiled_choice(quotes)

    def _terms(self, quotes: Quotes) -> list[Floats]:
        """For the kernels: log prices, prices and wedges, with a row for all or for each trader."""
        return [quotes.log_prices, quotes.prices, quotes.wedges[None]]

    def _by_good(self, sums: Floats) -> Floats:
        """From the kernels' sums over members, which are shaped as the terms are."""
        return sums

    def _compiled_choice(self, quotes: Quotes) -> Floats | None:
        if not quotes.compiled:
            return None
        from tokeneq.solvers.newton import kernels  # which loads Numba

        terms = self._terms(quotes)
        found = kernels.choose(self._tree_at(quotes), self.endowments.T, self.money[0], *terms)
        if found is None:
            return None
        holdings, self._relative_scales, self._compiled_log_z = found
        self._log_z = None
        return holdings

    def _compiled_net_demand(
        self, quotes: Quotes, holdings: Floats
    ) -> tuple[NetDemand, DemandJacobian]:
        from tokeneq.solvers.newton import kernels

        elasticities = self.tree.elasticities
        if elasticities is None:
            elasticities = np.full(len(holdings), quotes.elasticity)
        given = elasticities, self.endowments.T, self.counts, *self._terms(quotes)[1:]
        sums, tax_level, shares, savings, outlays = kernels.add_up(holdings, *given)
        bought, sold, demanded, offered, level, tax_gradient = self._by_good(sums)
        cross = self._goods_jacobian(shares.T, savings.T)
        response = self._compiled_log_z, savings.T, outlays, self.money[0], Pools()
        responses = [ScaleResponse(self, *response)] if cross.dense is None else []
        return (
            NetDemand(bought, sold, demanded, offered, bought @ quotes.wedges, np.zeros(1)),
            DemandJacobian(level, tax_gradient, np.array([tax_level]), cross, [], responses),
        )

    def demand_curves(self, quotes: Quotes, log_z: Floats | None) -> Iterator[DemandCurves]:
        """At this log z or, with nests, at the scales that these prices give."""
        if log_z is not None:
            tree = self._tree_at(quotes)
            assert tree.elasticities is not None
            tables = tree.log_demands.T, self.endowments.T
            yield DemandCurves(self._good_at.T, *tables, log_z, tree.elasticities, self.counts)
            return
        budgets, log_prices = self.choose(quotes)[0], self.by_row(quotes.log_prices)
        for goods, log_values, elasticities in budgets.demand.curves(budgets.scales):
            logs = log_values + (elasticities - 1) * log_prices[goods]
            places = self._goods_in(goods)
            tables = np.nan_to_num(logs.T, nan=NOTHING), self.endowments[goods].T
            yield DemandCurves(places, *tables, np.zeros(len(places)), elasticities, self.counts)

    def centre_on(self, quotes: Quotes, holdings: Floats, least_share: float) -> None:
        """Set the centre of perfect substitutes. `holdings` are periods by traders by goods."""
        if self.proximal:
            demand = self._demand(self.proximal.tree(1.0), quotes)
            self._recentre(quotes, demand, self.values_of(holdings, quotes), least_share)

    def proximal_update(self, quotes: Quotes, inertia: float = 0.0) -> float:
        """Move the centre to the present choice. Returns the error in that choice's optimality.

        With `inertia`, a log demand that is all but the endowment is moved so far from the kink.
        """
        if not self.proximal:
            return 0.0
        if not inertia and (holdings := self._compiled_choice(quotes)) is not None:
            demand = self._demand(self._tree_at(quotes), quotes)
            values = holdings.T * self.prices(quotes)
            return self._recentre(quotes, demand, values, _LEAST_SHARE) / quotes.elasticity
        budgets, plan = self.choose(quotes)
        self._log_z = (budgets.scales - budgets.shifts) / quotes.elasticity
        demand, values = budgets.demand, plan.values
        if inertia and not self.tree.branches:
            band = np.log1p(demand.wedges)
            inwards = band / 2 - demand.log_valuations(budgets.scales, np.log(demand.worth))
            held = (np.abs(plan.trades) < 0.02 * inertia * demand.worth) & (band > 0)
            values = np.where(held, demand.worth * np.exp(inertia * np.sign(inwards)), values)
        return self._recentre(quotes, demand, values, _LEAST_SHARE) / quotes.elasticity

    def _recentre(self, quotes: Quotes, demand: Demand, values: Floats, least: float) -> float:
        assert self.proximal
        periods = len(self.money)
        wealth = demand.worth.sum(axis=0).reshape(periods, -1).sum(axis=0)
        wealth += quotes.token_values @ np.abs(self.money)
        markets = demand.by_member(self.by_row(quotes.for_sale * quotes.prices))
        sizes = np.minimum(np.tile(wealth, periods), markets / np.tile(self.counts, periods))
        return self.proximal.recentre(demand.by_member(values), least * sizes, demand.log_prices)


class ProximalTastes:
    """Perfect substitutes, as CES tastes about a centre."""

    def __init__(self, tastes: Tree) -> None:
        self._tastes, self.started = tastes, False
        self._log_centre = np.zeros_like(tastes.log_demands)
        self._at_floor = np.zeros_like(tastes.log_demands, dtype=bool)
        self._last: tuple[float, Tree] | None = None

    def tree(self, elasticity: float) -> Tree:
        if self._last is None or self._last[0] != elasticity:
            log_demands = self._log_centre + elasticity * self._tastes.log_demands
            elasticities = np.full(log_demands.shape[1], elasticity)
            tree = self._tastes._replace(elasticities=elasticities, log_demands=log_demands)
            self._last = elasticity, tree
        return self._last[1]

    def recentre(self, values: Floats, floors: Floats, log_prices: Floats) -> float:
        """Returns the most that the log of a holding moved."""
        floors = floors + 1e-300
        log_centre = np.log(np.maximum(values, floors)) - log_prices
        at_floor, rises = values <= floors, log_centre - self._log_centre
        moves = np.abs(rises) * ~(at_floor & self._at_floor)
        if self._last and self._last[0] > _NEARLY_PERFECT:
            # At a tie with no holding, the holding would fall only as fast as σ rises.
            fading = (rises < -0.5) & (values < _FADING * floors)
            log_centre[fading] = (np.log(floors) - log_prices)[fading]
            at_floor |= fading
        self._log_centre, self._at_floor, self.started = log_centre, at_floor, True
        self._last = None
        return float(moves.max())

    def drop_floors(self) -> None:
        """Make exactly 0 what has all but vanished."""
        nothing_held = self._at_floor.all(axis=0)
        self._log_centre[self._at_floor & ~nothing_held] = -np.inf
        self._log_centre[:, nothing_held] -= 500.0
        self._last = None


def _budget_derivatives(budgets: Budgets, plan: Plan) -> tuple[Floats, Floats, Floats]:
    """d spending / d log z by good (m v) and in all, and the money that a price sets free (c)."""
    markups = 1 + budgets.demand.wedges * plan.buys
    paid_growth = markups * plan.growth
    savings = budgets.demand.elasticities * paid_growth - markups * plan.trades
    return paid_growth, paid_growth.sum(axis=0), savings


def _mean_and_gaps(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each row's weighted mean, and that less each value.

    One weight may swamp the rest. Its gap is then lost in the mean's rounding, and is found again.
    """
    total = weights.sum(axis=0)
    scale = np.where(total > 1e-300, 1 / total, 0.0)
    mean = np.einsum("jr,jr->r", values, weights) * scale
    gaps = mean - values
    gaps -= np.einsum("jr,jr->r", gaps, weights) * scale
    return mean, gaps
