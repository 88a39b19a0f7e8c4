"""Between the model's variables and an outcome: `read_outcome`, and its inverse `exact_start`.

The variables are scaled, and prices are what sellers keep, in a unit of the model's own. Reading
undoes both, and sets to 0 what an interior-point method leaves just above it.

The inverse must also recover the multipliers of the KKT conditions. With λ a trader's marginal
utility of a token, s a good's selling price and 1 + t the ratio of its buying price to s,

    ∂u/∂x = λ s (1 + t)^θ,

where θ is 1 for a buyer, 0 for a seller, and in between for one who does not trade the good.
"""

from dataclasses import replace

import numpy as np
import pyomo.core

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.valuations import money_ranges, taxed_shares
from tokeneq.formulation import Start
from tokeneq.formulation.components import Expr, sides_of
from tokeneq.formulation.period import Assembly, Period
from tokeneq.formulation.traders import EVERYONE
from tokeneq.formulation.trading import compact_trade, enumerated_trade
from tokeneq.solvers.newton.saving import shared_by_savings
from tokeneq.solvers.starts import start_at

_NOISE = 1e-11  # what an interior-point method leaves of a scaled variable that should be zero


def read_outcome(assembly: Assembly, economy: Economy) -> Outcome:
    """`economy` is the assembly's own, or that with the parameters that the model has chosen."""
    prices = np.zeros((economy.shape[0], economy.shape[2]))
    units = np.empty(len(prices))
    holdings, trades = np.empty((2, *economy.shape))
    for period, market in zip(assembly.periods, economy.markets, strict=True):
        now = period.index
        for good, price in period.prices.items():
            free = (
                good not in period.log_prices and _value(price) < _NOISE * period.start_prices[good]
            )
            prices[now, good] = 0.0 if free else _value(price)
        quoted = market.quoted_prices(prices[now])
        units[now] = market.unit(quoted) if economy.is_walrasian else _value(period.token_value)
        prices[now] = quoted / units[now]
        holdings[now], trades[now] = _read_choices(period, market.spare, assembly.formulation)
        market.add_subsistence(holdings[now], trades[now])
    rates = np.append(units[:-1] / units[1:] - 1, 0.0) * economy.policy.loans
    outcome = Outcome(prices, holdings, trades, np.zeros(economy.shape[:2]), rates)
    if economy.firms is not None:
        activities = np.array(
            [_read_activities(one, economy.firm_count) for one in assembly.periods]
        )
        outcome = replace(outcome, activities=activities)
    if assembly.hoards:
        _read_hoards(assembly, economy, outcome)
    return outcome


def _value(expression: Expr) -> float:
    """Asked to raise, Pyomo would also log each overflow of a run that broke down."""
    return float(pyomo.core.value(expression, exception=False))


def _read_activities(period: Period, firms: int) -> Floats:
    """Exactly 0 for a firm whose loss is greater than its scaled activity."""
    activities = np.zeros(firms)
    for firm in period.firms:
        name = period.firm_names[firm]
        level, loss = (
            period.block.scaled_activity[name].value,
            sides_of(period.block.zero_profit[name])[0],
        )
        if level > max(_value(loss.args[1]), _NOISE):
            activities[firm] = level * period.activity_scales[firm]
    return activities


def _read_choices(period: Period, endowments: Floats, formulation: str) -> tuple[Floats, Floats]:
    """Holdings and trades. Holdings and `endowments` are counted beyond subsistence."""
    scaled_trade = compact_trade if formulation == "compact" else enumerated_trade
    trades = -endowments * period.market.wanted + 0.0
    positions = [position for row in period.positions.values() for position in row]
    where = tuple(np.array([(position.trader, position.good) for position in positions]).T)
    scaled, scales = np.array(list(map(scaled_trade, positions))), period.trade_scales[where]
    trades[where] = np.where(np.abs(scaled) < _NOISE, 0.0, scaled) * scales
    holdings = endowments + trades
    # A small holding has lost its digits in that sum, so it is read from the demand instead.
    for k in np.flatnonzero(holdings[where] < 1e-2 * period.stocks[where]).tolist():
        position = positions[k]
        at = position.trader, position.good
        held = _value(position.demand)
        if held < _NOISE and not period.market.families[period.market.family_of[at[0]]].interior:
            held = 0.0
        elif endowments[at] and not trades[at]:
            continue  # the endowment itself is exact
        holdings[at] = held * period.stocks[at]
        trades[at] = holdings[at] - endowments[at]
    return holdings, trades


def _read_hoards(assembly: Assembly, economy: Economy, outcome: Outcome) -> None:
    counts = economy.markets[0].counts
    totals = np.zeros(economy.shape[0])
    for (period, trader), hoard in assembly.hoards.items():
        if period < 0:  # the last period's, as the first inherits it
            continue
        tokens, issued = _value(hoard), economy.markets[period].tokens_issued
        if trader == EVERYONE:
            totals[period] = tokens if tokens > _NOISE * issued else 0.0
        elif tokens * counts[trader] > _NOISE * issued:
            outcome.hoards[period, trader] = tokens
    if economy.policy.loans:
        lending = Allocation(economy, outcome).balance_sheets["lending"].to_numpy()
        savings = lending.reshape(outcome.hoards.shape) * economy.lives_on
        outcome.hoards[:-1] = shared_by_savings(totals, savings, counts)[:-1]
        rates = outcome.interest_rates[:-1]
        rates[(totals[:-1] > 0) & (np.abs(rates) < _NOISE)] = 0.0


def exact_start(economy: Economy, outcome: Outcome) -> Start:
    """The variables at an equilibrium itself, where `start_at` need only be near one.

    In a period without trade, the worth of a token follows from the trader's other periods.
    """
    values = money_ranges(economy, outcome).middle
    thetas = np.empty(economy.shape)
    for now, (market, prices, holdings, trades) in enumerate(outcome.by_period(economy.markets)):
        shares = taxed_shares(market, prices, holdings, trades, values[now], slice(None))
        between = np.log1p(shares * market.wedges) / np.log1p(market.wedges)
        thetas[now] = np.where(trades == 0, np.nan_to_num(between, nan=0.5), trades > 0)
    values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    return replace(start_at(economy, outcome), log_money_values=values, thetas=thetas)
