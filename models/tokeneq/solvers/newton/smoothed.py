"""The economy's KKT conditions with smoothed complementarity, as a homotopy H(y, log ε) = 0.

In a small economy one trader's change of side is a sharp kink for a whole market. So choices stay
among the unknowns y, and each complementary pair has a small product μ in place of 0. The
artificial trader of size ε deals in tokens as well as goods, and μ = μ₀ ε / (1 + ε).

A good that a trader owns and wants has one unknown, its position s. With T = log(1 + tax) and the
smoothed plus function φ(s) = (s + √(s² + 4μ)) / 2, for which φ(s) φ(−s) = μ:

    log(holding / endowment)       = φ(s − T) − φ(−s)        bought less sold
    log(valuation / selling price) = s − φ(s − T) + φ(−s)    between 0 and T

An amount x ≥ 0 of typical size x̄ has the multiplier ψ(x) = log(1 + μ x̄ / x). The equations are

    choices  log holding = log CES demand at the trader's valuations and utility of money λ
             log(λ × cost / marginal utility) = ψ(x), for each perfect substitute
    budgets  log uses = log means
             log(λ_t / λ_(t+1)) = ψ(hoard), for a trader's own hoard
    firms    log(cost / revenue) = ψ(activity)
    markets  log(demand / supply) = slack, for each good and for tokens
             log(q_t / q_(t+1)) = ψ(hoard), for a common hoard with loans
             one price level stays at the anchor, for each budget's slack

One who cannot pay for subsistence or a poll tax pays a share. A perturbation ε b may be taken off
the equations, to make a rough start exact or to leave a spurious solution. The Newton system is
solved by Schur complements: the choices of each trader and period are eliminated first, and then
each trader's budgets. Its Jacobians are dense, so this serves only small economies.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.demand import Branch, Tree
from tokeneq.solvers.continuation import PathPoint
from tokeneq.solvers.newton.agents import TraderBlock
from tokeneq.solvers.newton.dual_numbers import Dual, SchurComplement, joined
from tokeneq.solvers.newton.firms import FirmBlock
from tokeneq.solvers.newton.saving import Saving
from tokeneq.solvers.newton.system import Prices, ReducedSystem

_FIRST_LOG_EPSILON = 9.0
_LEAST_POWER = 1e-6  # below this, a power mean is taken as geometric
_Member = tuple[int, list[int]]  # its number, and the goods under it


def _nests(tree: Tree | Branch) -> int:
    return sum(1 + _nests(branch) for branch in tree.branches)


class _FlatTastes:
    """All traders' trees of nests in tables of one shape, so that one pass serves every family.

    Tables are traders by periods first. The members are the goods and then the nests.
    A good's log demand is `log_units` + `price_effects` @ the members' log prices, plus either
    log z, or the log quantity of the perfect substitute that it is `part_of`.
    """

    def __init__(self, system: ReducedSystem) -> None:
        periods, self._goods = system.priced.shape
        rows, goods = (len(system.discounts), periods), self._goods
        trees = [block.tree for block in system.blocks]
        nests = max(map(_nests, trees))
        members = goods + nests
        choices = max(len(tree.log_demands) * (tree.elasticities is None) for tree in trees)
        self._log_shares = np.full((nests, *rows, members), -np.inf)
        self._powers, self._offsets = np.ones((nests, *rows, 1)), np.zeros((nests, *rows, 1))
        self.log_units = np.full((*rows, goods), -np.inf)
        self.price_effects = np.zeros((*rows, goods, members))
        self.elasticities = np.zeros(rows)
        self.part_of = np.zeros((*rows, goods, choices))
        self.choices = np.zeros((*rows, choices, members))
        self.log_utilities = np.full((*rows, choices), -np.inf)  # of a unit of each choice
        for block in system.blocks:
            self._add(block)
        self.wanted = (self.log_units > -np.inf) & system.priced
        self.offered = self.log_utilities > -np.inf
        self.log_units[~self.wanted], self.log_utilities[~self.offered] = 0.0, 0.0
        empty = (self._log_shares == -np.inf).all(axis=-1)
        self._log_shares[empty, 0] = 0.0  # any finite price will do for a nest that is not used

    def _add(self, block: TraderBlock) -> None:
        tree, at, goods = block.tree, block.traders, np.arange(self._goods)
        numbers = iter(range(self._goods, self.price_effects.shape[-1]))

        def by_trader(row: Floats) -> Floats:
            return row.reshape(block.money.shape).T

        def enter(nest: Tree | Branch, log_units: Floats, elasticities: Floats) -> list[_Member]:
            members = [(good, [good]) for good in goods[nest.goods].tolist()]
            for good, _ in members:
                self.log_units[at, :, good] = 0.0
            members += map(branch, nest.branches)
            for (member, under), log_unit in zip(members, log_units, strict=True):
                for good in under:
                    self.log_units[at, :, good] += by_trader(log_unit)
                    self.price_effects[at, :, good, member] -= by_trader(elasticities)
            return members

        def branch(nest: Branch) -> _Member:
            powers = 1 - nest.elasticities
            powers = np.where(np.abs(powers) < _LEAST_POWER, 0.0, powers)
            log_shares = nest.log_shares + powers * nest.log_offsets
            log_shares[nest.log_shares == -np.inf] = -np.inf
            members, number = enter(nest, log_shares, nest.elasticities), next(numbers)
            self._powers[number - self._goods, at, :, 0] = by_trader(powers)
            offsets = np.nansum(np.exp(nest.log_shares) * nest.log_offsets, axis=0)
            self._offsets[number - self._goods, at, :, 0] = by_trader(offsets)
            for (member, _), log_share in zip(members, log_shares, strict=True):
                self._log_shares[number - self._goods, at, :, member] = by_trader(log_share)
            for good in nest.all_goods:
                self.price_effects[at, :, good, number] += by_trader(nest.elasticities)
            return number, nest.all_goods.tolist()

        if tree.elasticities is not None:
            enter(tree, tree.log_demands, tree.elasticities)
            self.elasticities[at] = by_trader(tree.elasticities)
            return
        present = np.where(tree.log_demands > -np.inf, 0.0, -np.inf)
        for choice, (member, under) in enumerate(enter(tree, present, np.zeros(present.shape[1]))):
            self.choices[at, :, choice, member] = 1.0
            self.log_utilities[at, :, choice] = by_trader(tree.log_demands[choice])
            for good in under:
                self.part_of[at, :, good, choice] = 1.0

    def log_prices(self, log_valuations: Dual) -> Dual:
        """Of a unit of each member."""
        if not len(self._powers):
            return log_valuations
        goods, shape = self._goods, self._log_shares.shape[1:]
        values, jacobian = np.zeros(shape), np.zeros((*shape, log_valuations.jacobian.shape[-1]))
        values[..., :goods], jacobian[:, :, :goods] = log_valuations.value, log_valuations.jacobian
        for nest, (log_shares, powers, offsets) in enumerate(
            zip(self._log_shares, self._powers, self._offsets, strict=True), goods
        ):
            logs = log_shares + powers * values
            largest = logs.max(axis=-1, keepdims=True)
            shares = np.exp(logs - largest)
            total = shares.sum(axis=-1, keepdims=True)
            means = (largest + np.log(total)) / powers
            if not powers.all():
                geometric = (shares / total * values).sum(axis=-1, keepdims=True) + offsets
                means = np.where(powers == 0, geometric, means)
            values[..., nest : nest + 1] = means
            jacobian[:, :, nest : nest + 1] = (shares / total)[:, :, None] @ jacobian
        return Dual(values, jacobian)


class Unknowns(NamedTuple):
    """Views of one vector. All are logs, and their tables have traders and then periods first."""

    positions: Floats  # s by good, or just the holding for one who owns none
    choices: Floats  # the quantity of each perfect substitute
    money_values: Floats  # the utility of a unit of value, by budget
    hoards: Floats
    prices: Floats  # periods by goods and then tokens
    common_hoards: Floats
    activities: Floats  # periods by firms
    slacks: Floats  # one for the markets of each budget's periods, as in `NewtonSystem`
    log_epsilon: Floats


class SmoothedLayout:
    """Who owns, owes, wants and may save what, and so which unknowns there are.

    Tables are traders by periods by goods. In some, tokens are one more good.
    """

    def __init__(self, system: ReducedSystem) -> None:
        self.system, self.tastes, self.counts = (
            system,
            _FlatTastes(system),
            system.markets[0].counts,
        )
        traders, periods, _ = self.shape = self.tastes.wanted.shape
        self.spare = np.stack([market.spare for market in system.markets], axis=1)
        money = system.money.T[..., None] * system.monetary
        means = np.concatenate([self.spare * system.priced, money], axis=2)
        self.owned, self.owed = np.maximum(means, 0.0), np.maximum(-means, 0.0)
        self.traded: Flags = np.column_stack([system.priced, [system.monetary] * periods])
        self.offers: Floats = np.tensordot(self.counts, self.owned, 1)
        supply = np.column_stack([system.for_sale, self.offers[:, -1]])
        self.supply = np.where(self.traded, np.maximum(supply, 1e-300), 1.0)
        loans = system.saving is Saving.LOANS
        self.budgets = np.ones((1, periods)) if loans else np.eye(periods)  # by period
        self.common_hoards = (periods - 1) * (loans and system.durable and system.monetary)
        self.own_hoards = periods * (system.saving is Saving.OWN_HOARDS)
        self._find_roles()
        self.log_markups = np.log1p(system.wedges)
        self.two_sided: Flags = self.wanted & (self.spare > 0)
        self.log_spare = np.log(np.where(self.two_sided, self.spare, 1.0))
        self._discount()
        self.by_row: Flags = np.concatenate([self.wanted, self.offered], axis=2)
        self.by_trader: Flags = np.concatenate([self.spends, self.saves], axis=1)
        self.open: Flags = system.firms.open if system.firms else np.zeros((periods, 0), dtype=bool)
        hoards, slacks = (np.ones(size, bool) for size in (self.common_hoards, len(self.budgets)))
        self.in_common: Flags = np.concatenate(
            [self.traded.ravel(), hoards, self.open.ravel(), slacks]
        )
        self._cuts = self.by_row.size, self.by_row.size + self.by_trader.size
        self.size = self._cuts[1] + len(self.in_common) + 1
        self.cycle_discounts = np.zeros((traders, periods))
        if system.cycle:
            self.cycle_discounts[:, -1] = system.cycle.log_discounts

    def _find_roles(self) -> None:
        """One who has nothing to spend, or nothing to spend it on, has no equations."""
        has_means = self.owned.any(axis=2)
        goes_on = self.system.lives_on.T * bool(self.own_hoards)
        for now in [*range(self.own_hoards)] * 2:  # twice, for a hoard carried round a cycle
            has_means[:, now] |= has_means[:, now - 1] & goes_on[:, now - 1]
        saves = has_means & goes_on
        has_means = has_means @ self.budgets.T @ self.budgets > 0
        self.wanted: Flags = self.tastes.wanted & has_means[..., None]
        self.offered: Flags = self.tastes.offered & has_means[..., None]
        self.saves: Flags = saves[:, : self.own_hoards]
        self.spends: Flags = (self.wanted.any(axis=2) | saves) @ self.budgets.T > 0

    def _discount(self) -> None:
        tastes, over_time = self.tastes, self.system.saving is not Saving.NONE
        patience = np.outer(np.log(self.system.discounts), np.arange(self.shape[1])) * over_time
        self.log_units: Floats = tastes.log_units + (tastes.elasticities * patience)[..., None]
        self.log_utilities: Floats = tastes.log_utilities + patience[..., None]
        # At an elasticity of 0, any number that sets the scale can stand for the value of money.
        scaled = ~tastes.offered.any(axis=2)
        effects = np.where(tastes.elasticities > 0, tastes.elasticities, scaled)
        self.money_effects = effects[..., None]

    def split(self, vector: Floats) -> Unknowns:
        (traders, periods, goods), budgets = self.shape, len(self.budgets)
        rows = vector[: self._cuts[0]].reshape(traders, periods, -1)
        own = vector[self._cuts[0] : self._cuts[1]].reshape(traders, -1)
        common, prices = vector[self._cuts[1] :], self.traded.size
        hoards = prices + self.common_hoards
        return Unknowns(
            rows[..., :goods], rows[..., goods:], own[:, :budgets], own[:, budgets:],
            common[:prices].reshape(periods, -1), common[prices:hoards],
            common[hoards : -1 - budgets].reshape(self.open.shape),
            common[-1 - budgets : -1], common[-1:],
        )  # fmt: skip


class Residuals(NamedTuple):
    """One for each equation, in logs."""

    choices: Floats  # traders by periods by positions and choices
    budgets: Floats  # traders by budgets and then hoards
    markets: Floats  # in the order of the prices, and then of the other unknowns in common


@dataclass(frozen=True, eq=False)
class SmoothedPoint(PathPoint):
    residuals: Residuals
    held: Floats  # log of each holding beyond subsistence, over `SmoothedLayout.log_spare`
    unpaid: Floats  # the share of their dues, traders by budgets


class _Quantities(NamedTuple):
    """Quantities, by trader and period."""

    demands: Dual  # by good, and then the tokens paid in tax or hoarded
    carried_in: Dual | None
    unpaid: Floats


@dataclass(frozen=True, eq=False)
class SmoothedSystem:
    """`anchor` holds the prices at which the artificial trader is idle, and typical amounts."""

    layout: SmoothedLayout
    anchor: Unknowns
    smoothing: float  # μ₀
    perturbation: Residuals | None = None  # b

    def weights(self, at: Floats) -> Floats:
        """How much a change in each unknown counts. Far from a kink, a position counts less."""
        layout, weights = self.layout, np.ones(self.layout.size)
        parts = layout.split(weights)
        parts.positions[:] = layout.two_sided / (1 + np.abs(layout.split(at).positions))
        parts.money_values[:] = 0.0
        return weights

    def is_on_path(self, point: SmoothedPoint, corrected: Floats) -> bool:
        """The residuals must be small beside √μ, the width over which a kink is smoothed."""
        return bool(point.error < np.sqrt(self.smoothing / (1 + np.exp(-corrected[-1]))) / 2)

    def linearise(self, at: Floats, regularisation: float = 0.0) -> SmoothedPoint:
        """`regularisation` shortens the step in directions that hardly anything determines."""
        layout, now = self.layout, self.layout.split(at)
        first, held, demands = self._choices(now, regularisation)
        widening = _widening(layout)
        second, flows = self._budgets(
            now, Dual(demands.value, demands.jacobian @ widening), regularisation
        )
        third = self._markets(now, flows, regularisation)
        common = np.vstack([third.back_substitute(np.eye(2)), np.eye(2)])
        own = second.back_substitute(common)
        both = np.concatenate([own, np.broadcast_to(common, (len(own), *common.shape))], axis=1)
        rows = first.back_substitute(widening @ both[:, None])
        tangent, step = np.vstack([rows.reshape(-1, 2), own.reshape(-1, 2), common[:-1]]).T
        residuals = Residuals(first.residuals, second.residuals, third.residuals)
        error = float(np.max([np.abs(part).max() for part in residuals]))
        sign = float(np.linalg.slogdet(third.matrix)[0])
        return SmoothedPoint(at, step, tangent, sign, error, residuals, held, flows.unpaid)

    def _log_smoothing(self, now: Unknowns, units: Floats) -> Dual:
        return -(-Dual(now.log_epsilon, units[-2:-1])).log1p_exp() + float(np.log(self.smoothing))

    def _eliminated(
        self, level: int, parts: list[Dual], used: Flags, now: Unknowns
    ) -> SchurComplement:
        equations = joined(parts)
        if self.perturbation is not None:
            perturbation = self.perturbation[level] * np.exp(now.log_epsilon)
            equations.value -= perturbation
            equations.jacobian[..., -2] -= perturbation
        return SchurComplement(equations, used)

    def _choices(
        self, now: Unknowns, regularisation: float
    ) -> tuple[SchurComplement, Floats, Dual]:
        """Each holding is what the trader demands at their own valuations."""
        layout, tastes, goods = self.layout, self.layout.tastes, self.layout.shape[2]
        own = layout.by_row.shape[2]
        units = np.eye(own + goods + 4)
        positions = Dual(now.positions, units[:goods])
        money_values = Dual((now.money_values @ layout.budgets)[..., None], units[own])
        prices = Dual(now.prices[:, :goods], units[own + 1 : -3])
        token_values, smoothing = (
            Dual(now.prices[:, goods:], units[-3]),
            self._log_smoothing(now, units),
        )
        buying = (positions - layout.log_markups).positive_part(smoothing)
        selling = (-positions).positive_part(smoothing)
        buyers = ~layout.two_sided
        held = (buying - selling + positions.change(regularisation)) * ~buyers + positions * buyers
        markups = (positions + selling - buying) * ~buyers + layout.log_markups * buyers
        costs = tastes.log_prices(prices + markups)
        log_holdings = held + layout.log_spare
        demanded = costs.mapped(tastes.price_effects) - money_values * layout.money_effects
        equations = [demanded + layout.log_units - log_holdings]
        if own > goods:
            choices = Dual(now.choices, units[goods:own])
            equations[0] += choices.mapped(tastes.part_of)
            too_dear = costs.mapped(tastes.choices) + money_values - layout.log_utilities
            equations.append(
                too_dear - _multiplier(choices, self.anchor.choices, smoothing, regularisation)
            )
        elimination = self._eliminated(0, equations, layout.by_row, now)
        holdings = log_holdings.exp() * layout.wanted
        shares = np.where(buyers, 1.0, -np.expm1(-buying.value))
        bought = holdings * buying.chain(shares, 1 - shares)
        tax = (bought * (prices - token_values).exp()).weighted(layout.system.wedges)
        return elimination, held.value, elimination.reduced(joined([holdings, tax[:, :, None]]))

    def _budgets(
        self, now: Unknowns, demands: Dual, regularisation: float
    ) -> tuple[SchurComplement, _Quantities]:
        """Each trader's uses equal their means. They hoard only if a token keeps its utility."""
        layout, (_, periods, goods) = self.layout, self.layout.shape
        own, budgets = layout.by_trader.shape[1], layout.budgets
        units = np.eye(demands.jacobian.shape[-1])
        every, token = np.ones(goods + 1), np.eye(goods + 1)[-1]
        log_prices = _log_prices(now, units[own:])
        prices, smoothing = log_prices.exp() * layout.traded, self._log_smoothing(now, units)
        means, equations, carried_in = prices.weighted(layout.owned), [], None
        uses = spent = (demands * prices).weighted(every).mapped(budgets)
        if layout.own_hoards:
            earlier = np.roll(np.eye(periods), 1, axis=0)
            values = Dual(now.money_values, units[:periods])
            logs = Dual(now.hoards, units[periods:own])
            impatience = values - values.mapped(earlier.T) - layout.cycle_discounts
            equations.append(
                impatience - _multiplier(logs, self.anchor.hoards, smoothing, regularisation)
            )
            earlier[0] /= layout.system.cycle_growth
            hoards = logs.exp() * layout.saves
            carried_in, demands = hoards.mapped(earlier), demands + hoards[:, :, None] * token
            means, uses = means + carried_in * prices[:, -1], uses + hoards * prices[:, -1]
        unpaid = np.zeros(layout.spends.shape)
        if layout.owed.any():
            in_tokens = (log_prices[:, :-1] - log_prices[:, -1:]).exp()
            tax = in_tokens.weighted(layout.owed[..., :-1] * layout.system.wedges)
            dues = tax[:, :, None] * token + layout.owed
            due = (dues * prices).weighted(every).mapped(budgets)
            strain = due.log() - uses.log()
            if layout.system.cycle:  # where one could hoard for ever, and spend nothing
                strain += (uses.log() - spent.weighted(np.ones(periods)).log()[:, None]).log1p_exp()
            # A linear trader may rightly spend as little as the smoothing, so its square is used.
            paid = (-(strain + smoothing * 2.0).log1p_exp()).exp()
            uses, demands = uses + paid * due, demands + dues * paid.mapped(budgets.T)[:, :, None]
            unpaid = (1 - paid.value) * (layout.spends & (due.value > 0))
        equations.insert(0, uses.log() - means.mapped(budgets).log())
        solved = self._eliminated(1, equations, layout.by_trader, now)
        return solved, _Quantities(
            solved.reduced(demands), carried_in and solved.reduced(carried_in), unpaid
        )

    def _markets(self, now: Unknowns, flows: _Quantities, regularisation: float) -> SchurComplement:
        """Demand equals supply, the artificial trader's included."""
        layout, (_, periods, goods) = self.layout, self.layout.shape
        units, token = np.eye(len(layout.in_common) + 2), np.eye(goods + 1)[-1]
        prices, epsilon = _log_prices(now, units), Dual(now.log_epsilon, units[-2:-1]).exp()
        moves, together = prices - self.anchor.prices, layout.budgets.T @ layout.budgets
        stocks = np.exp(self.anchor.prices) * layout.supply * layout.traded
        shares = stocks / (together @ stocks.sum(axis=1))[:, None]
        income = moves.exp().weighted(shares).mapped(together) * epsilon
        demand = (
            flows.demands.total(layout.counts) + income[:, None] * (-moves).exp() * layout.supply
        )
        supply, equations = epsilon * layout.supply + layout.offers, []
        if flows.carried_in is not None:
            supply += flows.carried_in.total(layout.counts)[:, None] * token
        others = units[now.prices.size : -2]
        if layout.common_hoards:
            logs = Dual(now.common_hoards, others[: periods - 1])
            out, back = np.eye(periods)[:, :-1], np.eye(periods)[:, 1:]
            demand += logs.exp().mapped(out)[:, None] * token
            supply += logs.exp().mapped(back)[:, None] * token
            gap = _multiplier(
                logs, self.anchor.common_hoards, self._log_smoothing(now, units), regularisation
            )
            equations.append(prices[:, -1].mapped((out - back).T) - gap)
        if layout.system.firms:
            own = others[layout.common_hoards : -len(now.slacks)].reshape(*layout.open.shape, -1)
            logs = Dual(now.activities, own)
            inputs, outputs, losses = _firms(
                layout.system.firms, layout.system.priced, prices, logs
            )
            demand, supply = demand + inputs, supply + outputs
            smoothing = self._log_smoothing(now, units)
            gap = losses - _multiplier(logs, self.anchor.activities, smoothing, regularisation)
            equations.append(Dual(gap.value.ravel(), gap.jacobian.reshape(gap.value.size, -1)))
        slacks = Dual(now.slacks, others[-len(now.slacks) :]).mapped(layout.budgets.T)
        gaps = demand.log() - supply.log() - slacks[:, None] - prices.change(regularisation)
        in_a_row = Dual(gaps.value.ravel(), gaps.jacobian.reshape(gaps.value.size, -1))
        unit = moves[:, -1] if layout.system.monetary else moves.weighted(layout.traded / goods)
        return self._eliminated(
            2, [in_a_row, *equations, unit[: len(now.slacks)]], layout.in_common, now
        )


def _firms(firms: FirmBlock, priced: Flags, log_prices: Dual, log_activities: Dual) -> list[Dual]:
    """Their demand, which ends with the tokens paid in tax, their supply, and log(c / R)."""
    goods, activities = log_prices[:, :-1], np.exp(log_activities.value)
    prices = np.exp(goods.value)
    sides, by_activity = firms.sides(prices * priced), log_activities.jacobian
    quantities, taxes = [], []
    for side in sides:
        among, gradient = side.derivatives(activities)
        matrices = among.written_out(among.diagonal(np.zeros(prices.shape)))
        values = activities[..., None] * side.values
        jacobian = matrices @ goods.jacobian + values.swapaxes(1, 2) @ by_activity
        quantities.append(Dual(values.sum(axis=1) / prices, jacobian / prices[..., None]))
        by_firm = (values * side.wedges).sum(axis=2)
        jacobian = gradient[:, None] @ goods.jacobian + by_firm[:, None] @ by_activity
        taxes.append(Dual(by_firm.sum(axis=1, keepdims=True), jacobian))
    tokens = (taxes[0] - taxes[1]) * (-log_prices[:, -1:]).exp()
    losses = Dual(firms.log_losses(*sides), (sides[0].shares - sides[1].shares) @ goods.jacobian)
    return [joined([quantities[0], tokens]), joined([quantities[1], tokens * 0.0]), losses]


def _log_prices(now: Unknowns, units: Floats) -> Dual:
    return Dual(now.prices, units[: now.prices.size].reshape(*now.prices.shape, -1))


def _multiplier(
    log_amounts: Dual, log_scales: Floats, log_smoothing: Dual, regularisation: float
) -> Dual:
    """ψ: by how much, in logs, something is a poor buy when so little of it is chosen."""
    return (log_smoothing - log_amounts + log_scales).log1p_exp() - log_amounts.change(
        regularisation
    )


def _widening(layout: SmoothedLayout) -> Floats:
    """By period: where the unknowns that a choice depends on stand among all that a trader's do."""
    (_, periods, goods), own = layout.shape, layout.by_trader.shape[1]
    units = np.eye(own + len(layout.in_common) + 2)
    return np.concatenate(
        [
            (layout.budgets.T @ units[: len(layout.budgets)])[:, None],
            units[own : own + layout.traded.size].reshape(periods, goods + 1, -1),
            np.broadcast_to(units[-2:], (periods, 2, len(units))),
        ],
        axis=1,
    )


def start_of_path(
    layout: SmoothedLayout, prices: Prices, smoothing: float
) -> tuple[SmoothedSystem, Floats]:
    """A homotopy and a zero of it: a large ε, and rough choices whose residuals are ε b."""
    scales = np.zeros(layout.size)
    anchor = layout.split(scales)
    anchor.prices[:] = np.column_stack([prices.goods, prices.tokens]) * layout.traded
    wealth = (layout.owned * np.exp(anchor.prices)).sum(axis=2) + 1e-300
    linked = layout.own_hoards or len(layout.budgets) < wealth.shape[1]
    usual = wealth.mean(axis=1, keepdims=True) * np.ones_like(wealth) if linked else wealth
    markups = layout.log_markups * np.where(layout.two_sided, 0.5, 1.0)
    valuations = Dual(anchor.prices[:, :-1] + markups, np.zeros((*layout.shape, 1)))
    costs = layout.tastes.log_prices(valuations)
    _set_scales(layout, anchor, costs, usual)
    if layout.system.firms:
        anchor.activities[:] = np.log(layout.system.firms.typical) * layout.open
    at = scales.copy()
    layout.split(at).activities[:] = prices.activities * layout.open
    _set_choices(layout, layout.split(at), costs, wealth, usual)
    at[-1], homotopy = _FIRST_LOG_EPSILON, SmoothedSystem(layout, anchor, smoothing)
    perturbation = Residuals._make(
        residuals * np.exp(-_FIRST_LOG_EPSILON) for residuals in homotopy.linearise(at).residuals
    )
    return replace(homotopy, perturbation=perturbation), at


def _log_demands(layout: SmoothedLayout, costs: Dual) -> Floats:
    """For a unit of each perfect substitute, or else when a unit of value has a utility of 1."""
    return costs.mapped(layout.tastes.price_effects).value + layout.log_units


def _set_scales(layout: SmoothedLayout, anchor: Unknowns, costs: Dual, usual: Floats) -> None:
    """What a trader could afford, but no more than there is."""
    tastes, available = layout.tastes, np.log(layout.supply / layout.counts[:, None, None])
    room = np.where(layout.wanted, available[..., :-1] - _log_demands(layout, costs), np.inf)
    most = np.where(tastes.part_of > 0, room[..., None], np.inf).min(axis=2)
    outlays = np.log(usual / np.maximum(layout.offered.sum(axis=2), 1))[..., None]
    anchor.choices[:] = (
        np.minimum(outlays - costs.mapped(tastes.choices).value, most) * layout.offered
    )
    if layout.own_hoards:
        anchor.hoards[:] = np.minimum(np.log(usual), available[..., -1]) * layout.saves
    anchor.common_hoards[:] = np.log(layout.supply[: layout.common_hoards, -1])


def _set_choices(
    layout: SmoothedLayout, now: Unknowns, costs: Dual, wealth: Floats, usual: Floats
) -> None:
    tastes, buying_prices = layout.tastes, now.prices[:, :-1] + layout.log_markups

    def log_spending(demands: Floats) -> Floats:
        values = np.where(layout.wanted, demands + buying_prices, -np.inf)
        spending: Floats = np.logaddexp.reduce(values, axis=2)
        return spending

    demands = _log_demands(layout, costs) + (tastes.part_of @ now.choices[..., None])[..., 0]
    per_token = layout.log_utilities - costs.mapped(tastes.choices).value
    best_buy = per_token.max(axis=2, where=layout.offered, initial=-np.inf) + 0.1
    overspent = log_spending(demands) - np.log(np.maximum(usual, wealth))
    balanced = overspent / layout.money_effects[..., 0]
    values = np.where(layout.offered.any(axis=2), best_buy, balanced)
    values[~layout.wanted.any(axis=2)] = -np.inf
    if layout.own_hoards:
        values = np.maximum.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    elif len(layout.budgets) == 1:
        values = values.max(axis=1, keepdims=True)
    now.money_values[:] = np.where(np.isfinite(values), values, 0.0)
    demands -= layout.money_effects * (now.money_values @ layout.budgets)[..., None]
    if layout.own_hoards:  # an allowance for overspending would act as interest on a hoard
        means = np.maximum(wealth, 0.1 * np.roll(wealth, 1, axis=1)) + 1e-6 * usual
        cuts = np.minimum(np.log(0.7 * means) - log_spending(demands), 0.0)[..., None]
        demands += cuts
        now.choices[:] += cuts * layout.offered
        now.hoards[:] = np.minimum(now.hoards - 1, np.log(0.2 * means)) * layout.saves
    positions = demands - layout.log_spare + layout.two_sided * layout.log_markups / 2
    now.positions[:] = np.where(layout.wanted, positions, 0.0)
    now.common_hoards[:] -= 1
