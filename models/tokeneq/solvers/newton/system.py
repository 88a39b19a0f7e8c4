"""The reduced system: market clearing as a function of prices alone, and its Newton system.

Unknowns, for each period t: log p_tj, what a seller of good j keeps, and with loans log q_t, the
present value of a token. Without loans q = 1. Each agent gives its net demand (see `agents`).

    markets   z_tj(p, q) = Σ_agents (value bought − value sold) = 0
    tokens    log(tax_t / (q_t × tokens issued_t)) = 0

Periods that a hoard joins pool their tax and tokens in the second equation (see `saving`). A free
good is the limit of prices that an artificial trader keeps positive (see `stages`).

A Newton step changes log p_tj by δ_tj + ℓ_t. The two parts are solved for apart, since either may
be lost in the other's rounding. Each period has these blocks of unknowns and of equations:

    prices       δ   markets    J δ + (J 1) ℓ + w s = −z
    level        ℓ   tokens     ∇tax · δ + (∇tax · 1) ℓ − tax dq + h_t − h_(t−1) = −tax × its gap
    token_value  dq  numeraire  δ = 0 for the good of greatest value
    slack        s   closure    without loans dq = 0; with them s_t = s_(t+1), and ℓ_0 = 0
    hoard        h   hoarding   q_t = q_(t+1) after the step if loans are hoarded, or else h = 0
    activities   dy  profits    zero profit for each firm, which also enters the first two (`firms`)

Saving adds terms of low rank to the first two equations (see `jacobian`). J is diagonal plus low
rank, and w is the size of each market. By Walras' law one equation follows from the rest. Dropping
it would heap every error on one market, so all markets that share a budget share the slack s
instead, which is 0 at a root. Without tokens, their equation is ℓ = 0, or dq = 0 with loans.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tokeneq.arrays import BLOCK_CELLS, FEW_GOODS, Flags, Floats, Rows, map_blocks
from tokeneq.economy.demand import Pools, Tree, goods_by_rows
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Cycle, Market
from tokeneq.economy.utilities.base import Tastes, Utility
from tokeneq.solvers.newton.agents import (
    ArtificialTrader,
    DemandJacobian,
    NetDemand,
    Quotes,
    TraderBlock,
)
from tokeneq.solvers.newton.firms import FirmBlock, Profits
from tokeneq.solvers.newton.jacobian import (
    CrossEntry,
    Entries,
    NewtonMatrix,
    named_blocks,
)
from tokeneq.solvers.newton.linear_solver import LinearSolver
from tokeneq.solvers.newton.saving import Calendar, Saving, common_hoards
from tokeneq.solvers.newton.sparse_block import SparseBlock, listed_goods, with_like_lists

_Result = TypeVar("_Result")
PAIRS_FOR_INEXACT_SOLVES = 50_000
PAIRS_WORTH_COMPILING = 3_000_000
_PASSES_FOR_SUBSTITUTES = 20  # for each that other traders need
_ROWS_FOR_NESTS = 25
_FEWEST_GOODS_LISTED = 50  # with firms, whose inputs most traders have no use for
_LEAST_ACTIVITY_DAMPING = 1e-11  # where firms tie, their activities are not determined
_FIRST_ELASTICITY = 4.0  # of perfect substitutes
_LEAST_INNER_TOLERANCE, _MOST_INNER_TOLERANCE = 2e-6, 0.02


class Prices(NamedTuple):
    """The unknowns."""

    goods: Floats  # log p, periods by goods
    tokens: Floats  # log q, by period
    activities: Floats = np.zeros((1, 0))  # log y, periods by firms


class NewtonStep(NamedTuple):
    relative: Floats  # δ
    level: Floats  # ℓ
    tokens: Floats  # dq
    activities: Floats

    @property
    def goods(self) -> Floats:
        return self.level[:, None] + self.relative

    @property
    def size(self) -> float:
        return float(np.abs(np.column_stack([self.goods, self.tokens, self.activities])).max())

    def taken(self, prices: Prices, length: float = 1.0) -> Prices:
        return Prices._make(
            now + length * change
            for now, change in zip(prices, (self.goods, self.tokens, self.activities), strict=True)
        )


class TokenMarket(NamedTuple):
    """By period."""

    gaps: Floats  # log of the tokens taken off the market over those put on it
    sizes: Floats  # the value of the first
    hoarding: Flags  # with loans: whether tokens are carried into the next period


class ReducedSystem:
    """Some periods that saving links, or one period. `tree_of` can stand other tastes in.

    An `inexact` system solves traders' budgets to a tolerance, or in compiled kernels, and may lose
    the digits of minute trades. A run changes `elasticity`, ε and the proximal centres.
    """

    def __init__(
        self,
        markets: Sequence[Market],
        discounts: Floats,
        saving: Saving = Saving.NONE,
        durable: bool = False,
        tree_of: Callable[[Utility, Tastes], Tree] | None = None,
        cycle: Cycle | None = None,
        dense: bool = False,  # whether every block's tables must have every good
    ) -> None:
        self._stated, self._tree_of, self._dense = markets, tree_of, dense
        self.markets = markets = list(map(_paid_in_kind, markets))
        self.discounts, self.saving, self.durable = discounts, saving, durable
        self.cycle = cycle if saving is Saving.OWN_HOARDS else None
        self.cycle_growth = self.cycle.growth if self.cycle else 1.0
        alive = np.array([market.alive for market in markets])
        self.lives_on: Flags = alive & np.roll(alive, -1, axis=0)  # within this system's periods
        self.lives_on[-1] &= self.cycle is not None

        self.wedges = markets[0].wedges
        self.priced: Flags = np.array([market.wanted for market in markets])
        self.may_be_free = self.priced & ~np.array([market.scarce for market in markets])
        self.for_sale = np.array([market.for_sale for market in markets])
        self.money = np.array([market.money for market in markets])
        self.issued = np.array([market.tokens_issued for market in markets])
        self.monetary = bool(self.issued.any())
        periods, goods = self.priced.shape
        self.has_many_goods = goods > FEW_GOODS
        self.firms = FirmBlock(markets) if markets[0].production else None
        firms = len(markets[0].typical_activities)
        self.unknowns = named_blocks(
            prices=goods, level=1, token_value=1, slack=1, hoard=1, activities=firms
        )
        self.equations = named_blocks(
            markets=goods, tokens=1, numeraire=1, closure=1, hoarding=1, profits=firms
        )
        self._owned = self.for_sale
        if self.firms:
            self._owned = np.array([np.minimum(one.supply, one.for_sale) for one in markets])

        self.blocks = list(map_blocks(self._block, list(self._groups())))
        self.artificial: ArtificialTrader | None = None
        self._no_demand = NetDemand(*np.zeros((4, periods, goods)), *np.zeros((2, periods)))
        self.has_substitutes = any(block.proximal for block in self.blocks)
        self.elasticity = _FIRST_ELASTICITY if self.has_substitutes else 1.0

        pairs = markets[0].endowments.size
        work = pairs * (_PASSES_FOR_SUBSTITUTES if self.has_substitutes else 1)
        flat = not all(block.tree.branches for block in self.blocks)
        self.inexact: bool = pairs * periods >= PAIRS_FOR_INEXACT_SOLVES
        self.compiled = saving is Saving.NONE and flat and work >= PAIRS_WORTH_COMPILING
        self.expect_distance(0.0)

    @classmethod
    def of(
        cls,
        economy: Economy,
        tree_of: Callable[[Utility, Tastes], Tree] | None = None,
        dense: bool = False,
    ) -> Iterator[tuple[slice, "ReducedSystem"]]:
        """A system for each span of periods that can be solved by itself."""
        if economy.periods_are_linked:
            saving = Saving.LOANS if economy.policy.loans else Saving.OWN_HOARDS
            settings = economy.discounts, saving, economy.can_hoard, tree_of, economy.cycle
            yield slice(None), cls(economy.markets, *settings, dense)
            return
        for period, market in enumerate(economy.markets):
            system = cls([market], economy.discounts, tree_of=tree_of, dense=dense)
            yield slice(period, period + 1), system

    def evaluate(self, prices: Prices) -> "Iterate":
        quotes = self.quotes(prices, self._inner_tolerance if self.inexact else 0.0)
        answers = self.over_blocks(lambda block: block.net_demand(quotes))
        real, jacobian = next(answers)
        for demand, derivatives in answers:
            _accumulate(real, demand)
            _accumulate(jacobian, derivatives)
        held, profits = np.maximum(quotes.prices * self._owned - real.offered, 0.0), None
        if self.firms:
            demand, derivatives, profits = self.firms.respond(
                quotes.prices, prices.activities, self.epsilon
            )
            _accumulate(real, demand)
            _accumulate(jacobian, derivatives)
        artificial = self._no_demand
        if self.artificial:
            artificial, derivatives = self.artificial.net_demand(quotes)
            _accumulate(jacobian, derivatives)
        stocks = quotes.prices * self.for_sale
        point = Iterate(self, prices, stocks, held, real, artificial, jacobian, profits)
        if self.inexact:
            self.expect_distance(point.distance**2)  # as Newton's steps converge
        return point

    def token_market(
        self, log_values: Floats, taxes: Floats, net_purchases: Floats, issued: Floats
    ) -> TokenMarket:
        """All by period. Traders' own hoards are what is left of the issue after spending."""
        taxes, hoarding = np.maximum(taxes, 1e-300), np.zeros(len(taxes), dtype=bool)
        if not self.monetary:
            return TokenMarket(np.zeros(len(taxes)), taxes, hoarding)
        if self.saving is not Saving.OWN_HOARDS:
            values = taxes / issued
            if self.durable:
                values, firsts = common_hoards(taxes, issued)
                hoarding[:-1] = firsts[:-1] == firsts[1:]
            return TokenMarket(np.log(values) - log_values, taxes, hoarding)
        changes = issued - taxes - net_purchases
        if self.cycle:  # hoards need never run out, so only their changes are known from here
            hoards = np.cumsum(changes) - np.cumsum(changes).min()
            ratios = max((taxes + changes).sum(), 0.01 * taxes.sum()) / issued.sum()
        else:
            hoards = np.maximum(np.cumsum(changes), 0.0)
            hoards[-1] = 0.0
            changes, opens = np.diff(hoards, prepend=0.0), np.roll(hoards <= 1e-9 * issued, 1)
            pools = Pools(np.maximum.accumulate(np.arange(len(taxes)) * opens))
            ratios = pools.sums(taxes) / pools.sums(issued)
        # The tax is exponential in the level of prices, and hoards are nearer to linear in it.
        sizes = ratios * issued + hoards + np.roll(hoards, 1)
        gaps = taxes + changes + ratios * issued * (np.log(ratios) - 1)
        return TokenMarket(gaps / sizes, sizes, hoarding)

    def quotes(self, prices: Prices, inner_tolerance: float = 0.0) -> Quotes:
        levels, tokens = np.exp(prices.goods) * self.priced, np.exp(prices.tokens)
        settings = self.elasticity, inner_tolerance, self.inexact and self.compiled
        return Quotes(prices.goods, levels, tokens, self.wedges, self.for_sale, *settings)

    def expect_distance(self, distance: float) -> None:
        """Far from equilibrium, traders' choices need few digits. Pools and stages need theirs."""
        exacting = self.has_substitutes or self.artificial or self.saving is Saving.OWN_HOARDS
        tolerance = 0.0 if exacting else _MOST_INNER_TOLERANCE * min(distance, 1.0)
        self._inner_tolerance = max(
            tolerance, _LEAST_INNER_TOLERANCE * (not self.has_steep_markets)
        )

    @property
    def has_steep_markets(self) -> bool:
        """Among many goods and perfect substitutes, someone is always just at a kink."""
        return self.has_many_goods and self.has_substitutes

    def make_exact(self) -> bool:
        """Returns whether that changed anything."""
        was_inexact, self.inexact = self.inexact, False
        return was_inexact

    def over_blocks(self, work: Callable[[TraderBlock], _Result]) -> Iterator[_Result]:
        """Threads would only wait for each other in small blocks, as of short lists of goods."""
        cells = sum(block.endowments.size for block in self.blocks) / len(self.blocks)
        return map_blocks(work, self.blocks) if cells > BLOCK_CELLS / 3 else map(work, self.blocks)

    def restate(self, holdings: Floats, trades: Floats) -> None:
        """In place, from the blocks' terms to the economy's: with subsistence, and no transfers."""
        for market, surplus, traded in zip(self.markets, holdings, trades, strict=True):
            market.add_subsistence(surplus, traded)
        for period, market in enumerate(self._stated):
            if market.numeraire is not None:
                trades[period, :, market.numeraire] += market.transfers

    @property
    def epsilon(self) -> float:
        """The size of the artificial trader."""
        return self.artificial.epsilon if self.artificial else 0.0

    def set_epsilon(self, epsilon: float) -> None:
        trader = self.artificial
        self.artificial = trader._replace(epsilon=epsilon) if trader and epsilon else None

    def add_artificial_trader(self, anchor: Prices, epsilon: float) -> None:
        stocks = self.quotes(anchor).prices * self.for_sale
        # A good that looks free now may not be so in the end.
        stocks = np.maximum(stocks, 1e-3 * stocks.mean(axis=1, keepdims=True) * self.may_be_free)
        tokens = stocks @ self.wedges * np.exp(-anchor.tokens)
        if self.firms:  # who may be the only ones to pay tax
            tokens = np.maximum(tokens, 0.0) * self.monetary
        self.artificial = ArtificialTrader(epsilon, stocks, tokens, self.saving is Saving.LOANS)

    def _groups(self) -> Iterator[tuple[Utility, Rows, Flags | None]]:
        """The traders of each block, and their goods if they are to be listed."""
        market, (periods, goods) = self.markets[0], self.priced.shape
        many = self.has_many_goods
        may_be_sparse = not self._dense and (many or (self.firms and goods > _FEWEST_GOODS_LISTED))
        listed = listed_goods(market) if may_be_sparse and periods == 1 else None
        # A block must be large enough to repay adding up its matrices, or else its tables by good.
        rows = BLOCK_CELLS * (4 if many or periods > 1 else 1) // (periods * goods)
        rows = max(rows, -(-8 // periods) if many else max(min(goods, 256), 64 * (periods > 1)))
        for number, family in enumerate(market.families):
            traders = np.flatnonzero(market.family_of == number)
            nested = family.ces is not None and family.ces.nested
            if listed is not None and (blocks := list(with_like_lists(listed, traders, nested))):
                yield from ((family, some, listed) for some in blocks)
                continue
            # Much of the work is done for each nest by itself, and across the rows.
            size = rows * (6 if periods == 1 and nested else 1)
            if nested and many:
                size = max(rows, max(_ROWS_FOR_NESTS, market.block_rows) // periods)
            for start in range(0, len(traders), size):
                some = traders[start : start + size]
                adjacent = some[-1] - some[0] < len(some)
                yield family, slice(some[0], some[-1] + 1) if adjacent else some, None

    def _block(self, group: tuple[Utility, Rows, Flags | None]) -> TraderBlock:
        (family, traders, listed), markets = group, self.markets
        tastes = Tastes.joined([market.tastes_of(traders) for market in markets])
        over_time = self.saving is not Saving.NONE
        tree = self._tree_of(family, tastes) if self._tree_of else family.tree(tastes, over_time)
        assert tree is not None, "the method takes only families with a tree"
        calendar = Calendar(
            ~np.roll(self.lives_on[:, traders], 1, axis=0),
            self.cycle_growth,
            self.cycle.log_discounts[traders] if self.cycle else np.zeros(1),
        )
        if listed is not None and not isinstance(traders, slice):
            return SparseBlock(traders, tree, markets[0], listed, calendar)
        spare = [market.spare[traders] for market in markets]
        endowments = spare[0].T if len(spare) == 1 else goods_by_rows(np.vstack(spare))
        money, counts = self.money[:, traders], markets[0].counts[traders]
        settings = self.discounts[traders], self.saving, calendar
        return TraderBlock(traders, tree, endowments, money, counts, *settings)


@dataclass(frozen=True, eq=False)
class Iterate:
    """The system at some prices. Amounts are values at selling prices, by period and good."""

    system: ReducedSystem
    prices: Prices
    stocks: Floats  # the value of the supply
    held: Floats  # the part of it that its owners do not trade
    real: NetDemand  # of the economy's own agents
    artificial: NetDemand
    jacobian: DemandJacobian  # of both together, as is all below
    profits: Profits | None

    @property
    def profit_gaps(self) -> Floats:
        return self.profits.gaps if self.profits else np.zeros((len(self.stocks), 0))

    @cached_property
    def excess(self) -> Floats:
        real, artificial = self.real, self.artificial
        return (real.bought - real.sold) + (artificial.bought - artificial.sold)

    @cached_property
    def demanded(self) -> Floats:
        return self.real.demanded + self.artificial.demanded

    @cached_property
    def offered(self) -> Floats:
        return self.real.offered + self.artificial.offered

    @cached_property
    def volume(self) -> Floats:
        real, artificial = self.real, self.artificial
        return np.maximum(real.bought + artificial.bought, real.sold + artificial.sold)

    @cached_property
    def tokens(self) -> TokenMarket:
        taxes = self.real.taxes + self.artificial.taxes
        issued = self.system.issued + self.real.extra_tokens + self.artificial.extra_tokens
        return self.system.token_market(self.prices.tokens, taxes, self.excess.sum(axis=1), issued)

    @cached_property
    def market_gaps(self) -> Floats:
        """Log of demand over supply."""
        gaps = log_ratio(self.demanded + self.held, self.offered + self.held, self.excess)
        return np.where(self.system.priced, gaps, 0.0)

    @cached_property
    def distance(self) -> float:
        """The merit function: the norm of the gaps in all markets."""
        distance = np.hypot(np.linalg.norm(self.market_gaps), np.linalg.norm(self.tokens.gaps))
        distance = np.hypot(distance, np.linalg.norm(self.profit_gaps))
        return float(distance) if np.isfinite(distance) else np.inf

    def own_price_effects(self) -> Floats:
        """The diagonal of J."""
        return self.jacobian.goods.diagonal(self.jacobian.level)


class NewtonSystem:
    """Each damping adds to the own elasticity of a market, of the tokens or of a firm's profit."""

    def __init__(
        self,
        point: Iterate,
        damping: Floats | float = 0.0,
        token_damping: float = 0.0,
        activity_damping: Floats | float = 0.0,
    ) -> None:
        self._point, system, jacobian = point, point.system, point.jacobian
        active, ones = np.maximum(point.demanded, point.offered), np.ones(len(point.stocks))
        # An untraded good simply moves with the level.
        diagonal = np.where(active > 0, point.own_price_effects() - damping * active, -1.0)
        level_damping = 0.0 if system.saving is Saving.NONE else damping * active
        entries = {
            ("markets", "level"): jacobian.level - level_damping,
            ("markets", "slack"): point.volume if point.distance < 1e-3 else active,
        }
        sizes, links = point.tokens.sizes, []
        if system.monetary:
            entries["tokens", "prices"] = jacobian.tax_gradient
            entries["tokens", "level"] = jacobian.tax_level
        if system.saving is Saving.LOANS:
            entries["tokens", "token_value"] = (1 + token_damping) * (
                -sizes if system.monetary else ones
            )
            links = self._link_by_loans(entries)
        else:
            entries["tokens", "level"] = (
                jacobian.tax_level + token_damping * sizes if system.monetary else ones
            )
            entries["closure", "token_value"] = entries["hoarding", "hoard"] = ones
        if profits := point.profits:
            own = np.maximum(profits.by_activity, _LEAST_ACTIVITY_DAMPING) + activity_damping
            entries["markets", "activities"] = profits.net_purchases.swapaxes(1, 2)
            entries["tokens", "activities"] = profits.taxes * system.monetary
            entries["profits", "prices"] = profits.by_price
            entries["profits", "activities"] = own[..., None] * np.eye(own.shape[1])
        names, numeraires = (system.equations, system.unknowns), active.argmax(axis=1)
        matrix = NewtonMatrix(
            *names, jacobian.goods, diagonal, active, entries, links, jacobian.saving, numeraires
        )
        self.solver = LinearSolver(matrix, point.distance)

    def _link_by_loans(self, entries: Entries) -> list[CrossEntry]:
        """Add the closure and the common hoards. Returns their entries between periods."""
        _, sizes, hoarding = self._point.tokens
        last, units = len(sizes) - 1, np.where(hoarding, sizes + np.roll(sizes, -1), 0.0)
        entries["closure", "slack"] = np.append(np.ones(last), 0.0)
        links = [CrossEntry(now, "closure", now + 1, "slack", -1.0) for now in range(last)]
        links.append(CrossEntry(last, "closure", 0, "level", 1.0))
        entries["hoarding", "token_value"] = hoarding.astype(float)
        entries["hoarding", "hoard"] = (~hoarding).astype(float)
        entries["tokens", "hoard"] = units
        for now in np.flatnonzero(hoarding).tolist():
            links.append(CrossEntry(now, "hoarding", now + 1, "token_value", -1.0))
            links.append(CrossEntry(now + 1, "tokens", now, "hoard", -units[now]))
        return links

    def step(
        self,
        excess: Floats,
        token_gaps: Floats,
        log_token_values: Floats,
        profit_gaps: Floats | None = None,
    ) -> NewtonStep:
        """The step that removes these imbalances, to first order. Profits are the point's own."""
        tokens = self._point.tokens
        right_sides = {"markets": -excess, "tokens": -tokens.sizes * token_gaps}
        if self._point.profits:
            right_sides["profits"] = -(
                self._point.profit_gaps if profit_gaps is None else profit_gaps
            )
        if tokens.hoarding.any():
            right_sides["hoarding"] = np.diff(log_token_values, append=0.0) * tokens.hoarding
        change = self.solver.solve(right_sides)
        token_values = change["token_value"][:, 0] * self._point.system.monetary
        return NewtonStep(
            change["prices"], change["level"][:, 0], token_values, change["activities"]
        )


def log_ratio(top: Floats, bottom: Floats, difference: Floats) -> Floats:
    """log(top / bottom), taken from their known difference where they are close."""
    close = np.abs(difference) < 0.5 * bottom
    far = np.log(np.maximum(top, 1e-300)) - np.log(np.maximum(bottom, 1e-300))
    return np.where(close, np.log1p(difference / np.where(close, bottom, np.inf)), far)


def _accumulate(totals: tuple[Any, ...], parts: tuple[Any, ...]) -> None:
    for total, part in zip(totals, parts, strict=True):
        total += part


def _paid_in_kind(market: Market) -> Market:
    """With no tax, a transfer in the numeraire is as good as an endowment of it."""
    if market.numeraire is None or not market.transfers.any():
        return market
    endowments = market.endowments.copy()
    endowments[:, market.numeraire] += market.transfers
    return replace(market, endowments=endowments, transfers=np.zeros(len(endowments)))
