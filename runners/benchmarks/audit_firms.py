"""Firms for the audit, one at a time, from the stated tables and the manual's formulas."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tokeneq
from benchmarks.audit_tastes import ALLOWED


class Item(NamedTuple):
    """One input or output of one firm. `path` names its nests, from the outermost."""

    good: int
    quantity: float
    reference: float
    wedge: float
    path: tuple[str, ...] = ()


class Firm(NamedTuple):
    inputs: list[Item]
    outputs: list[Item]
    elasticity: float
    transformation: float
    nests: dict[str, float]  # the elasticity of each

    def plan(self, keeps: Any) -> tuple[Any, Any, Any, Any]:
        """Inputs and outputs by good, cost and revenue, for a unit of activity."""
        inputs, cost = _side(self.inputs, self.elasticity, self.nests, keeps)
        outputs, revenue = _side(self.outputs, -self.transformation, {}, keeps)
        return inputs, outputs, cost, revenue


def _side(items: list[Item], elasticity: float, nests: dict[str, float], keeps: Any) -> Any:
    def level(items: list[Item], depth: int, sigma: float) -> tuple[Any, Any]:
        """The price index, and the quantities by good."""
        members = []
        for item in (one for one in items if len(one.path) == depth):
            quantities = np.zeros(len(keeps), np.longdouble)
            quantities[item.good] = item.quantity
            relative = np.longdouble(keeps[item.good]) * (1 + item.wedge) / item.reference
            members.append((item.quantity * item.reference, relative, quantities))
        for name in sorted({one.path[depth] for one in items if len(one.path) > depth}):
            inside = [one for one in items if one.path[depth : depth + 1] == (name,)]
            value = sum(one.quantity * one.reference for one in inside)
            members.append((value, *level(inside, depth + 1, nests[name])))
        values, prices, plans = (
            np.array(part, np.longdouble) for part in zip(*members, strict=True)
        )
        shares = values / values.sum()
        if sigma == 1:
            index = np.prod(prices**shares)
        else:
            index = (shares @ prices ** (1 - sigma)) ** (1 / np.longdouble(1 - sigma))
        factors = np.where(prices == index, 1.0, (index / prices) ** sigma)
        return index, np.where(plans > 0, plans * factors[:, None], 0.0).sum(axis=0)

    index, quantities = level(items, 0, elasticity)
    return quantities, index * sum(one.quantity * one.reference for one in items)


def stated_firms(economy: tokeneq.Economy, wedges: Any) -> Iterator[Firm]:
    if economy.firms is None:
        return
    rows, nest_of = economy.firm_nest_table, economy.good_table.get("firm_nest", pd.Series())
    shared = rows[rows["firm"].isna()].set_index("nest")

    def path(nest: Any) -> tuple[str, ...]:
        return () if pd.isna(nest) else (*path(shared.loc[nest, "parent"]), nest)

    sides = [
        dict(list(one.groupby("firm"))) for one in (economy.firms.inputs, economy.firms.outputs)
    ]
    for name, elasticity, transformation, productivity in economy.firms.table.itertuples():
        inputs, outputs = [], []
        for _, good, quantity, price, rate in sides[0][name].itertuples(index=False):
            place = economy.goods.tolist().index(good)
            wedge = wedges[place] * economy.policy.tax_firms if np.isnan(rate) else rate
            inputs.append(Item(place, quantity, price, wedge, path(nest_of.get(good))))
        for _, good, quantity, price, rate in sides[1][name].itertuples(index=False):
            place, rate = economy.goods.tolist().index(good), 0.0 if np.isnan(rate) else rate
            outputs.append(Item(place, productivity * quantity, price, -rate))
        own = rows[rows["firm"] == name].set_index("nest")["elasticity"]
        yield Firm(inputs, outputs, elasticity, transformation, {**shared["elasticity"], **own})


class FirmTotals(NamedTuple):
    """Of all firms in one period."""

    bought: Any
    sold: Any
    tax: Any
    available: Any  # the goods that are owned, or can be made
    is_right: bool


def totals(firms: list[Firm], owned: Any, keeps: Any, activities: Any) -> FirmTotals:
    able = list(firms)
    while True:
        available = owned.copy()
        available[[item.good for firm in able for item in firm.outputs]] = True
        fed = [firm for firm in able if all(available[item.good] for item in firm.inputs)]
        if len(fed) == len(able):
            break
        able = fed
    (bought, sold), tax, is_right = np.zeros((2, len(keeps)), np.longdouble), 0.0, True
    for firm, activity in zip(firms, activities, strict=True):
        if not any(firm is one for one in able):
            is_right &= activity == 0
            continue
        inputs, outputs, cost, revenue = firm.plan(keeps)
        is_right &= activity >= 0 and revenue <= cost * (1 + 2 * ALLOWED)
        if activity:
            is_right &= cost <= revenue * (1 + 2 * ALLOWED)
            bought, sold = bought + activity * inputs, sold + activity * outputs
            for items, amounts in ((firm.inputs, inputs), (firm.outputs, -outputs)):
                tax += activity * sum(
                    amounts[one.good] * keeps[one.good] * one.wedge for one in items
                )
    return FirmTotals(bought, sold, tax, available, bool(is_right))
