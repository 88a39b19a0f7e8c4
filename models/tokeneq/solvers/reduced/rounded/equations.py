"""The conditions of the rounded economy, and one Newton step on them.

Every pair of amounts whose product must be 0 has instead a small product, the blur. The dealer
trades tokens as well as goods. One who cannot pay for subsistence or a poll tax pays a share. The
unknowns of each trader and period are eliminated first, and then those of each trader.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.solvers.reduced.rounded.layout import Layout, Unknowns
from tokeneq.solvers.reduced.rounded.slopes import Elimination, Sloped, joined


class Errors(NamedTuple):
    """One for each equation, in logs."""

    choices: Floats  # traders by periods by positions and choices
    budgets: Floats  # traders by budgets and then hoards
    markets: Floats  # in the order of the prices, and then of the other unknowns in common


class Place(NamedTuple):
    at: Floats
    step: Floats  # Newton's, at this size of dealer
    tangent: Floats  # the change for a unit rise in the log of that size
    sign: float  # of the determinant, which changes where the path turns back
    errors: Errors
    worst: float
    held: Floats  # log of each holding beyond subsistence, over `Layout.log_spare`
    unpaid: Floats  # the share of their dues, traders by budgets


class _Flows(NamedTuple):
    """Quantities, by trader and period."""

    demands: Sloped  # by good, and then the tokens paid in tax or hoarded
    carried_in: Sloped | None
    unpaid: Floats


@dataclass(frozen=True, eq=False)
class RoundedEconomy:
    """`anchor` holds the prices at which the dealer would not trade, and typical amounts."""

    layout: Layout
    anchor: Unknowns
    blur: float  # with a large dealer; it shrinks with a small one
    push: Errors | None = None  # what the errors must be, for each unit of the dealer's size

    def blur_at(self, size: float) -> float:
        return float(self.blur / (1 + np.exp(-size)))

    def place(self, at: Floats, steadiness: float = 0.0) -> Place:
        """`steadiness` shortens the step in directions that hardly anything determines."""
        layout, now = self.layout, self.layout.split(at)
        first, held, demands = self._choices(now, steadiness)
        widening = _widening(layout)
        second, flows = self._budgets(
            now, Sloped(demands.value, demands.slopes @ widening), steadiness
        )
        third = self._markets(now, flows, steadiness)
        common = np.vstack([third.changes(np.eye(2)), np.eye(2)])
        own = second.changes(common)
        both = np.concatenate([own, np.broadcast_to(common, (len(own), *common.shape))], axis=1)
        rows = first.changes(widening @ both[:, None])
        tangent, step = np.vstack([rows.reshape(-1, 2), own.reshape(-1, 2), common[:-1]]).T
        errors = Errors(first.errors, second.errors, third.errors)
        worst = float(np.max([np.abs(part).max() for part in errors]))
        sign = float(np.linalg.slogdet(third.matrix)[0])
        return Place(at, step, tangent, sign, errors, worst, held, flows.unpaid)

    def _log_blur(self, now: Unknowns, units: Floats) -> Sloped:
        return -(-Sloped(now.size, units[-2:-1])).log1p_exp() + float(np.log(self.blur))

    def _eliminated(
        self, level: int, parts: list[Sloped], used: Flags, now: Unknowns
    ) -> Elimination:
        equations = joined(parts)
        if self.push is not None:
            push = self.push[level] * np.exp(now.size)
            equations.value -= push
            equations.slopes[..., -2] -= push
        return Elimination(equations, used)

    def _choices(self, now: Unknowns, steadiness: float) -> tuple[Elimination, Floats, Sloped]:
        """Each holding is what the trader demands at their own valuations."""
        layout, tastes, goods = self.layout, self.layout.tastes, self.layout.shape[2]
        own = layout.by_row.shape[2]
        units = np.eye(own + goods + 4)
        positions = Sloped(now.positions, units[:goods])
        money_values = Sloped((now.money_values @ layout.budgets)[..., None], units[own])
        prices = Sloped(now.prices[:, :goods], units[own + 1 : -3])
        token_values, blur = Sloped(now.prices[:, goods:], units[-3]), self._log_blur(now, units)
        buying = (positions - layout.log_markups).positive_part(blur)
        selling = (-positions).positive_part(blur)
        buyers = ~layout.two_sided
        held = (buying - selling + positions.change(steadiness)) * ~buyers + positions * buyers
        markups = (positions + selling - buying) * ~buyers + layout.log_markups * buyers
        costs = tastes.log_prices(prices + markups)
        log_holdings = held + layout.log_spare
        demanded = costs.mapped(tastes.price_effects) - money_values * layout.money_effects
        equations = [demanded + layout.log_units - log_holdings]
        if own > goods:
            choices = Sloped(now.choices, units[goods:own])
            equations[0] += choices.mapped(tastes.part_of)
            too_dear = costs.mapped(tastes.choices) + money_values - layout.log_utilities
            equations.append(too_dear - _gap(choices, self.anchor.choices, blur, steadiness))
        elimination = self._eliminated(0, equations, layout.by_row, now)
        holdings = log_holdings.exp() * layout.wanted
        shares = np.where(buyers, 1.0, -np.expm1(-buying.value))
        bought = holdings * buying.then(shares, 1 - shares)
        tax = (bought * (prices - token_values).exp()).weighted(layout.system.wedges)
        return elimination, held.value, elimination.without(joined([holdings, tax[:, :, None]]))

    def _budgets(
        self, now: Unknowns, demands: Sloped, steadiness: float
    ) -> tuple[Elimination, _Flows]:
        """Each trader's uses equal their means. They hoard only if a token keeps its utility."""
        layout, (_, periods, goods) = self.layout, self.layout.shape
        own, budgets = layout.by_trader.shape[1], layout.budgets
        units, every, token = (
            np.eye(demands.slopes.shape[-1]),
            np.ones(goods + 1),
            np.eye(goods + 1)[-1],
        )
        log_prices = _log_prices(now, units[own:])
        prices, blur = log_prices.exp() * layout.traded, self._log_blur(now, units)
        means, equations, carried_in = prices.weighted(layout.owned), [], None
        uses = spent = (demands * prices).weighted(every).mapped(budgets)
        if layout.own_hoards:
            earlier = np.roll(np.eye(periods), 1, axis=0)
            values, logs = (
                Sloped(now.money_values, units[:periods]),
                Sloped(now.hoards, units[periods:own]),
            )
            impatience = values - values.mapped(earlier.T) - layout.laps
            equations.append(impatience - _gap(logs, self.anchor.hoards, blur, steadiness))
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
            if layout.system.ring:  # where one could hoard for ever, and spend nothing
                strain += (uses.log() - spent.weighted(np.ones(periods)).log()[:, None]).log1p_exp()
            # A linear trader may rightly spend as little as the blur, so its square is used.
            paid = (-(strain + blur * 2.0).log1p_exp()).exp()
            uses, demands = uses + paid * due, demands + dues * paid.mapped(budgets.T)[:, :, None]
            unpaid = (1 - paid.value) * (layout.spends & (due.value > 0))
        equations.insert(0, uses.log() - means.mapped(budgets).log())
        solved = self._eliminated(1, equations, layout.by_trader, now)
        return solved, _Flows(
            solved.without(demands), carried_in and solved.without(carried_in), unpaid
        )

    def _markets(self, now: Unknowns, flows: _Flows, steadiness: float) -> Elimination:
        """Demand equals supply, the dealer's included."""
        layout, (_, periods, goods) = self.layout, self.layout.shape
        units, token = np.eye(len(layout.in_common) + 2), np.eye(goods + 1)[-1]
        prices, size = _log_prices(now, units), Sloped(now.size, units[-2:-1]).exp()
        moves, together = prices - self.anchor.prices, layout.budgets.T @ layout.budgets
        stocks = np.exp(self.anchor.prices) * layout.supply * layout.traded
        income = (
            moves.exp().weighted(stocks / (together @ stocks.sum(axis=1))[:, None]).mapped(together)
        )
        demand = (
            flows.demands.total(layout.counts)
            + (income * size)[:, None] * (-moves).exp() * layout.supply
        )
        supply, equations = size * layout.supply + layout.offers, []
        if flows.carried_in is not None:
            supply += flows.carried_in.total(layout.counts)[:, None] * token
        others = units[now.prices.size : -2]
        if layout.common_hoards:
            logs = Sloped(now.common_hoards, others[: periods - 1])
            out, back = np.eye(periods)[:, :-1], np.eye(periods)[:, 1:]
            demand += logs.exp().mapped(out)[:, None] * token
            supply += logs.exp().mapped(back)[:, None] * token
            gap = _gap(logs, self.anchor.common_hoards, self._log_blur(now, units), steadiness)
            equations.append(prices[:, -1].mapped((out - back).T) - gap)
        slacks = Sloped(now.slacks, others[layout.common_hoards :]).mapped(layout.budgets.T)
        gaps = demand.log() - supply.log() - slacks[:, None] - prices.change(steadiness)
        in_a_row = Sloped(gaps.value.ravel(), gaps.slopes.reshape(gaps.value.size, -1))
        unit = moves[:, -1] if layout.system.monetary else moves.weighted(layout.traded / goods)
        return self._eliminated(
            2, [in_a_row, *equations, unit[: len(now.slacks)]], layout.in_common, now
        )


def _log_prices(now: Unknowns, units: Floats) -> Sloped:
    return Sloped(now.prices, units[: now.prices.size].reshape(*now.prices.shape, -1))


def _gap(log_amounts: Sloped, log_scales: Floats, log_blur: Sloped, steadiness: float) -> Sloped:
    """By how much, in logs, something is a poor buy when so little of it is chosen."""
    return (log_blur - log_amounts + log_scales).log1p_exp() - log_amounts.change(steadiness)


def _widening(layout: Layout) -> Floats:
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
