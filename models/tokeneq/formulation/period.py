"""What the model's conditions are written on: each period's block, scales and parameters.

Every variable and condition is divided by its likely size at the start, so that Ipopt's absolute
tolerances are relative ones. In an open model the economy's numbers are fixed variables, which a
user can free and the sensitivities differentiate by.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Var

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.firms import SIDES, Firms
from tokeneq.formulation import Start
from tokeneq.formulation.components import Expr

_LEAST_TRADE_SCALE = 1e-4  # of wealth, for a trader who hardly trades at the start
_ROUGH_SCALE = 0.1  # of a trader's turnover
_MOST_TRADE_SCALE = 1e3  # of all the trade in a good at the start

Hoards = dict[tuple[int, int], Expr]  # by period and trader, or `EVERYONE` together


@dataclass(slots=True)
class Position:
    """One trader's dealings in one good, in units of `scale`."""

    trader: int
    good: int
    scale: float
    trade: Expr
    log_markup: Expr  # log of the trader's valuation over the selling price
    variables: tuple[Any, ...]
    demand: Expr = None  # the holding beyond subsistence, in units of the stock


class Period:
    """One period's block. In its numeraire a token starts at its present value."""

    def __init__(
        self, block: Any, economy: Economy, index: int, start: Start, present: Flags
    ) -> None:
        self.block, self.index, self.start = block, index, start
        self.market = market = economy.markets[index]
        self.trader_names: list[str] = economy.traders.tolist()
        self.good_names: list[str] = economy.goods.tolist()
        self.traders: list[int] = np.flatnonzero(present).tolist()
        self.goods: list[int] = np.flatnonzero(market.wanted).tolist()
        self.token_scale = float(start.present_values[index])
        self.start_prices = start.prices[index] * self.token_scale
        self.needs = np.zeros(market.shape) if market.subsistence is None else market.subsistence
        self.wants = ((market.weights > 0) | (self.needs > 0)) & present[:, None]
        self.start_surplus = np.maximum(market.surplus(start.holdings[index]), 0.0)
        self._set_scales()
        self._add_firms(economy)
        self._volumes: list[float] = np.maximum(self.market_scales, 1e-300).tolist()
        scales = np.log(self.start_prices[self.goods]), self.stocks, self.trade_scales
        if not all(np.isfinite(part).all() for part in (*scales, self.budget_scales)):
            raise FloatingPointError("The start is too extreme to scale the model by.")
        # Numbers, unless `define_parameters` replaces them with fixed variables.
        self.endowments: list[list[Expr]] = market.endowments.tolist()
        self.wedges: list[Expr] = market.wedges.tolist()
        self.tokens: list[Expr] = market.tokens.tolist()
        self.transfers: list[Expr] = market.transfers.tolist()
        # Filled in by the define_ functions.
        self.prices: dict[int, Expr] = {}
        self.log_prices: dict[int, Expr] = {}
        self.token_value: Expr = 0.0
        self.positions: dict[int, list[Position]] = {}
        self.outlays: dict[int, Expr] = {}
        self.log_money_values: dict[int, Expr] = {}
        # What the agents bring to the clearing conditions.
        self.excess_supplies: dict[int, list[Expr]] = {good: [] for good in self.goods}
        self.taxes: list[Expr] = []
        self.net_hoarding: Expr = 0.0

    def add_net_demand(self, good: int, members: float, unit: float, amount: Expr) -> None:
        """Each of so many members buys `unit` × `amount`, or sells if that is negative."""
        self.excess_supplies[good].append(-members / self._volumes[good] * unit * amount)

    def _set_scales(self) -> None:
        """Trades are scaled by what the trader could plausibly trade, not by what is held."""
        market, start = self.market, self.start
        prices = np.where(self.start_prices > 0, self.start_prices, 1.0)
        trades = np.abs(start.trades[self.index]) * market.wanted
        stocks = np.maximum(np.abs(market.spare), self.start_surplus) + 1e-12 * self.needs
        self.stocks = stocks = np.maximum(stocks, 1e-150 * market.quantity_scale + 1e-300)
        wealth = (stocks * market.wanted) @ prices
        turnover = trades @ prices + np.abs(market.money) * self.token_scale
        least = _LEAST_TRADE_SCALE * wealth
        # In exchange, all trade together can bear no more tax than there are tokens.
        if market.tokens_issued and market.production is None:
            all_trade = market.tokens_issued * self.token_scale / market.wedges.max()
            least = np.minimum(least, all_trade / market.counts)
        self.budget_scales = np.maximum(turnover, least)
        plausible = self.budget_scales[:, None] / prices
        for family, rows, _ in market.by_family():
            if not (family.unique_demand or family.interior):  # the start says little of them
                self.budget_scales[rows] = np.maximum(turnover, wealth)[rows]
                affordable = self.budget_scales[rows, None] / prices
                everything = market.quantity_scale / market.counts[rows, None]
                stocks[rows] = np.minimum(affordable, everything) + 1e-300
                plausible[rows] = np.inf
        volumes = market.counts @ trades
        in_thin_market = _MOST_TRADE_SCALE * volumes / market.counts[:, None]
        plausible = np.minimum(plausible, np.where(volumes > 0, in_thin_market, np.inf))
        self.trade_scales = np.minimum(stocks, plausible)
        if start.rough:  # a good that a trader shuns at the start may end as their best buy
            affordable = _ROUGH_SCALE * self.budget_scales[:, None] / prices
            floor = np.minimum(affordable, market.quantity_scale / market.counts[:, None])
            self.stocks = np.maximum(stocks, floor)
            self.trade_scales = np.maximum(self.trade_scales, floor)
        self.market_scales = market.counts @ (
            self.trade_scales * (self.wants | (market.endowments > 0))
        )

    def _add_firms(self, economy: Economy) -> None:
        """Only those that can run, and have something to sell, are in the model."""
        self.firms: list[int] = []
        if (production := self.market.production) is None or economy.firms is None:
            return
        self.firm_names: list[str] = economy.firms.names.tolist()
        able = production.open & (production.outputs.used @ self.market.wanted)
        self.firms = np.flatnonzero(able).tolist()
        least = self.market.typical_activities * (_ROUGH_SCALE if self.start.rough else 1e-3)
        self.activity_scales = np.maximum(self.start.activities[self.index], least)
        plans = production.plans(self.start_prices).at(self.activity_scales * able)
        self.market_scales += np.nan_to_num(plans.inputs + plans.outputs).sum(axis=0)
        # Numbers, unless `define_parameters` replaces them. This productivity is a further factor.
        self.productivity: list[Expr] = [1.0] * len(able)
        self.firm_wedges: dict[str, list[list[Expr]]] = {
            "input": production.input_wedges.tolist(),
            "output": production.output_wedges.tolist(),
        }

    def key(self, position: Position) -> tuple[str, str]:
        return self.trader_names[position.trader], self.good_names[position.good]

    def unwanted(self, trader: int) -> list[int]:
        """The priced goods of which this trader sells the whole endowment."""
        unwanted: list[int] = np.flatnonzero(self.market.wanted & ~self.wants[trader]).tolist()
        return unwanted


@dataclass(frozen=True, eq=False)
class Assembly:
    """A Pyomo model, with the handles needed to add to it and to read a solution from it."""

    model: Any
    economy: Economy
    formulation: str
    periods: list[Period]
    hoards: Hoards = field(default_factory=dict)

    @property
    def spans(self) -> list[tuple[Any, list[Period]]]:
        """The periods that share budgets and a numeraire, with their block: with loans, all."""
        if self.economy.policy.loans:
            return [(self.model, self.periods)]
        return [(period.block, [period]) for period in self.periods]


# The parameters of an open model.


def _fixed(keys: list[Any], values: Any) -> Any:
    return Var(keys, initialize=dict(zip(keys, np.ravel(values).tolist(), strict=True)))


def _first_money(economy: Economy) -> list[Any]:
    """Each trader's tokens and transfer, were the trader alive in the first period."""
    return [money * economy.token_path[0] for money in economy.stated_money]


def _define_issue(model: Any, economy: Economy) -> list[Any]:
    """By period, the multiple of `tokens` and `transfer` that is paid out."""
    scales = economy.token_scales
    if not economy.is_dated or economy.is_walrasian:
        return list((scales / scales[0]).tolist())
    model.token_growth = Var(initialize=economy.policy.token_growth)
    model.token_scale = _fixed(economy.periods.tolist(), scales)
    model.token_growth.fix()
    model.token_scale.fix()
    return [
        scale / float(scales[0]) * ((1 + model.token_growth) ** now if now else 1.0)
        for now, scale in enumerate(model.token_scale.values())
    ]


def define_parameters(model: Any, economy: Economy, periods: list[Period]) -> None:
    first = economy.markets[0]
    traders, goods = economy.traders.tolist(), economy.goods.tolist()
    model.tax_rate = _fixed(goods, first.tax_rates)
    model.tokens, model.transfer = (_fixed(traders, money) for money in _first_money(economy))
    for variables in (model.tax_rate, model.tokens, model.transfer):
        variables.fix()
    multiples = _define_issue(model, economy)
    for period in periods:
        growth = [multiples[period.index] if alive else 0.0 for alive in period.market.alive]
        keys = [(trader, good) for trader in traders for good in goods]
        period.block.endowment = endowment = _fixed(keys, period.market.endowments)
        endowment.fix()
        period.endowments = [[endowment[trader, good] for good in goods] for trader in traders]
        period.wedges = [
            rate / (1 - rate) if first.taxes_sales else rate for rate in model.tax_rate.values()
        ]
        period.tokens, period.transfers = (
            [multiple * one for multiple, one in zip(growth, money.values(), strict=True)]
            for money in (model.tokens, model.transfer)
        )
    if economy.firms is not None:
        _define_firms_parameters(model, economy, economy.firms, periods)


def _define_firms_parameters(
    model: Any, economy: Economy, firms: Firms, periods: list[Period]
) -> None:
    stated = firms.table["productivity"]
    model.productivity = _fixed(firms.names.tolist(), stated)
    model.productivity.fix()
    factors = [
        one / float(now) for one, now in zip(model.productivity.values(), stated, strict=True)
    ]
    goods = economy.shape[2]
    usual = {
        "input": periods[0].wedges if economy.policy.tax_firms else [0.0] * goods,
        "output": [0.0] * goods,
    }
    wedges = {side: [list(row) for _ in factors] for side, row in usual.items()}
    for side, sign in (("input", 1), ("output", -1)):
        rates = firms.own_rates(side)
        model.add_component(f"{side}_tax_rate", table := _fixed(list(rates), list(rates.values())))
        table.fix()
        for (firm, good), rate in table.items():
            wedges[side][firms.names.get_loc(firm)][economy.goods.get_loc(good)] = sign * rate  # type: ignore[index]
    for period in periods:
        period.productivity, period.firm_wedges = factors, wedges


def parameter_variables(model: Any, periods: list[Period]) -> list[Any]:
    tables = model.tax_rate, model.tokens, model.transfer, *(one.block.endowment for one in periods)
    return [variable for table in tables for variable in table.values()]


def parameter_values(economy: Economy) -> Floats:
    """In the order of `parameter_variables`."""
    endowments = (market.endowments.ravel() for market in economy.markets)
    return np.concatenate([economy.markets[0].tax_rates, *_first_money(economy), *endowments])


def economy_as_solved(model: Any, economy: Economy, periods: list[Period]) -> Economy:
    """The economy with the values that the model's parameters now hold."""

    def values(variables: Any) -> Any:
        return np.array([variable.value for variable in variables.values()])

    first, (tokens, transfers) = economy.markets[0], _first_money(economy)
    endowments = np.reshape([values(period.block.endowment) for period in periods], economy.shape)
    changes: dict[str, Any] = {
        setting: now / economy.token_path[0] if setting in ("trader_tokens", "transfer") else now
        for setting, now, before in (
            ("good_tax_rates", values(model.tax_rate), first.tax_rates),
            ("trader_tokens", values(model.tokens), tokens),
            ("transfer", values(model.transfer), transfers),
            ("endowments", endowments, [market.endowments for market in economy.markets]),
        )
        if not np.array_equal(now, before)
    }
    if model.component("token_growth") is not None:
        if (growth := float(model.token_growth.value)) != economy.policy.token_growth:
            changes["token_growth"] = growth
        if not np.array_equal(scales := values(model.token_scale), economy.token_scales):
            changes["token_scale"] = scales
    if (firms := economy.firms) is not None:
        new: dict[str, Any] = {}
        if not np.array_equal(levels := values(model.productivity), firms.table["productivity"]):
            new["productivity"] = levels
        for side in SIDES:
            rates = {key: one.value for key, one in model.component(f"{side}_tax_rate").items()}
            if rates != firms.own_rates(side):
                new[f"{side}_tax_rates"] = pd.Series(rates)
        changes |= {"firms": firms.replace(**new)} if new else {}
    return economy.replace(**changes) if changes else economy
