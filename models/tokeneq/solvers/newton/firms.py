"""The firms in the reduced system. Their unknowns are the logs of their activities y.

With c and R the cost and revenue of a unit of activity, zero profit is complementary to y. It is
smoothed by giving each firm, for nothing, the outputs of ε times its typical activity ȳ:

    c y = R (y + ε ȳ),  written as  log(c / R) − log(1 + ε ȳ / y) = 0.

So a firm that makes a loss runs at an activity that vanishes with ε. Here ε is the size of the
artificial trader (see `agents`). The equation's derivative in the log prices is the shares of cost
less the shares of revenue. Substitution adds a term of rank one for each firm and nest to J.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.market import Market
from tokeneq.economy.production import Technology
from tokeneq.solvers.newton.agents import DemandJacobian, NetDemand
from tokeneq.solvers.newton.jacobian import GoodsJacobian

_ROUNDS = 25
_FEW, _NEARLY_MET = 50, 0.1  # firms; a share of all supply
_GREATEST_GAP, _SOME_PROFIT = 50.0, 0.2  # of log(c / R)


class Side(NamedTuple):
    """Inputs or outputs, for a unit of activity. Tables are periods by firms by goods."""

    technology: Technology
    values: Floats  # at the prices that sellers keep
    wedges: Floats

    @property
    def paid(self) -> Floats:
        return self.values * (1 + self.wedges)

    @property
    def shares(self) -> Floats:
        return _shares(self.paid)

    def derivatives(self, activities: Floats) -> tuple[GoodsJacobian, Floats]:
        """Of the quantities, in values as J is, and of the wedges times the values."""
        periods, _, goods = self.values.shape
        values, paid = activities[..., None] * self.values, self.paid
        jacobian, taxes = GoodsJacobian(periods, goods), values * self.wedges
        gradient = taxes.sum(axis=1)
        for some, strengths in self.technology.substitutions:
            shares, left = _shares(paid[..., some]), strengths[:, None] * values[..., some]
            left, right = (table.reshape(-1, len(some)).T for table in (left, shares))
            jacobian.add(left, right, some if len(some) < goods else None)
            moved = strengths[:, None] * taxes[..., some]
            gradient[:, some] += (moved.sum(axis=2, keepdims=True) * shares - moved).sum(axis=1)
        return jacobian, gradient


class Profits(NamedTuple):
    """The zero-profit equations, and what activities move. Tables begin with periods by firms."""

    gaps: Floats
    by_price: Floats  # d gap / d log price
    by_activity: Floats  # d gap / d log y, which is also −d gap / d log ε
    net_purchases: Floats  # d excess demand / d log y
    taxes: Floats  # d tax / d log y
    gifts: Floats  # by period and good: the value of the outputs that are given
    tax_on_gifts: Floats  # by period


class FirmBlock:
    """All firms, over the periods of one system."""

    def __init__(self, markets: Sequence[Market]) -> None:
        self._productions = [market.production for market in markets if market.production]
        self.typical = np.array([market.typical_activities for market in markets])
        sold = [
            one.outputs.used @ market.wanted
            for one, market in zip(self._productions, markets, strict=True)
        ]
        # Those that can run, and have something to sell.
        self.open: Flags = np.array([one.open for one in self._productions]) & sold
        first = self._productions[0]
        self.goods: Flags = self.open @ (first.inputs.used | first.outputs.used)

    def sides(self, prices: Floats) -> tuple[Side, Side]:
        first = self._productions[0]
        plans = [one.plans(now) for one, now in zip(self._productions, prices, strict=True)]
        inputs, outputs = (
            np.where(self.open[..., None], np.array([one[k] for one in plans]) * prices[:, None], 0)
            for k in (0, 1)
        )
        return (
            Side(first.inputs, inputs, first.input_wedges),
            Side(first.outputs, outputs, first.output_wedges),
        )

    def log_losses(self, inputs: Side, outputs: Side) -> Floats:
        """log(c / R), or 0 for a firm that is not open."""
        costs, revenues = (side.paid.sum(axis=2) + 1e-300 for side in (inputs, outputs))
        return np.asarray(np.log(costs) - np.log(revenues))

    def respond(
        self, prices: Floats, log_activities: Floats, epsilon: float
    ) -> tuple[NetDemand, DemandJacobian, Profits]:
        (inputs, outputs), activities = self.sides(prices), np.exp(log_activities)
        gifts = epsilon * self.typical
        bought, sold = _total(activities, inputs.values), _total(activities + gifts, outputs.values)
        jacobian, gradient = inputs.derivatives(activities)
        of_outputs, lost = outputs.derivatives(-(activities + gifts))
        jacobian += of_outputs
        on_inputs, on_outputs = ((one.values * one.wedges).sum(axis=2) for one in (inputs, outputs))
        own_taxes, tax_on_gifts = (
            activities * (on_inputs - on_outputs),
            -(gifts * on_outputs).sum(1),
        )
        taxes, smoothing = own_taxes.sum(axis=1) + tax_on_gifts, np.log1p(gifts / activities)
        profits = Profits(
            np.where(self.open, self.log_losses(inputs, outputs) - smoothing, 0.0),
            inputs.shares - outputs.shares,
            np.where(self.open, -np.expm1(-smoothing), 1.0),
            activities[..., None] * (inputs.values - outputs.values),
            own_taxes,
            _total(gifts, outputs.values),
            tax_on_gifts,
        )
        return (
            NetDemand(bought, sold, bought.copy(), sold.copy(), taxes, np.zeros(len(taxes))),
            DemandJacobian(np.zeros(prices.shape), gradient + lost, taxes.copy(), jacobian, [], []),
            profits,
        )

    def running(self, prices: Floats, log_activities: Floats) -> Flags:
        """Near ε = 0 either the loss or the activity has all but vanished."""
        losses = self.log_losses(*self.sides(prices))
        running: Flags = self.open & (np.exp(log_activities) > losses * self.typical)
        return running

    def at_cost(self, log_prices: Floats, priced: Flags, movable: Flags) -> Floats:
        """With each `movable` good at about the price at which its cheapest maker breaks even."""
        for _ in range(_ROUNDS):
            inputs, outputs = self.sides(np.exp(log_prices) * priced)
            losses = self.log_losses(inputs, outputs).clip(-_GREATEST_GAP, _GREATEST_GAP)
            least = np.where(outputs.values > 0, losses[..., None], np.inf).min(axis=1)
            moves = np.where(movable & (least < np.inf), least, 0.0)
            log_prices = log_prices + 0.8 * moves.clip(-3, 3)
            if np.abs(moves).max() < 0.02:
                break
        return log_prices

    def without_profits(self, log_prices: Floats, priced: Flags) -> Floats:
        """Nearby prices at which no firm makes much profit, by Cimmino's projections."""
        for _ in range(_ROUNDS):
            inputs, outputs = self.sides(np.exp(log_prices) * priced)
            profits = np.clip(-self.log_losses(inputs, outputs), 0, 3)
            if profits.max() < _SOME_PROFIT:
                break
            slopes = inputs.shares - outputs.shares
            lengths = profits / np.maximum((slopes**2).sum(axis=2), 0.5)
            pulls = _total(np.sign(profits), np.abs(slopes))
            log_prices = log_prices + _total(lengths, slopes) / np.maximum(pulls, 1.0)
        return log_prices

    def activities_for(self, prices: Floats, bought: Floats, sold: Floats) -> Floats:
        """Logs of activities that roughly meet these purchases and sales of the traders.

        They are 1 if that nearly does, as in an economy that was fitted to a table.
        """
        (inputs, outputs), activities = self.sides(prices), self.typical
        demand, supply = bought + inputs.values.sum(axis=1), sold + outputs.values.sum(axis=1)
        if np.abs(demand - supply).sum() < _NEARLY_MET * supply.sum() and self.open.size > _FEW:
            return np.zeros(activities.shape)
        shares, least = _shares(outputs.values), 1e-3 * self.typical
        activities = activities / (1 + 10 * self.log_losses(inputs, outputs).clip(0, 100))
        for _ in range(_ROUNDS):
            demand = bought + _total(activities, inputs.values)
            supply = sold + _total(activities, outputs.values) + 1e-300
            factors = (shares @ (demand / supply).clip(0.2, 5)[..., None])[..., 0]
            activities = np.clip(activities * factors, least, 1e3 * self.typical)
        return np.asarray(np.log(activities))


def _shares(values: Floats) -> Floats:
    return np.asarray(values / (values.sum(axis=-1, keepdims=True) + 1e-300))


def _total(activities: Floats, values: Floats) -> Floats:
    return np.asarray((activities[:, None] @ values)[:, 0])
