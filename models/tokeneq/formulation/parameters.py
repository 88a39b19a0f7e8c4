"""The economy's numbers as fixed variables, to be freed by a user or differentiated by."""

from typing import Any

import numpy as np
from pyomo.core import Var

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.formulation.period import Period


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
    changes = {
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
    return economy.replace(**changes) if changes else economy
