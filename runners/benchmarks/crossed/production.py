"""Firms planted in a planted exchange economy, whose prices and holdings stay an equilibrium.

Firms make its goods, and new products, from new factors and from each other's outputs. Their
outputs take the place of part of what traders sold, and those traders own factors instead. One more
trader owns the other factors, gets the new tax back as tokens, and buys the rest.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import tokeneq
from benchmarks.audit_firms import Firm, Item, totals
from benchmarks.crossed.features import log_uniform
from benchmarks.crossed.flows import Unbalanced
from benchmarks.crossed.planted import planted_economy
from tokeneq.arrays import Floats
from tokeneq.equilibrium.bands import in_units
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.steady_paths import closed

_NEW_TRADER = "proprietor"
_NESTS = {"value added": (), "materials": (), "skills": ("value added",)}  # with those around them


def planted_production(seed: int) -> tuple[tokeneq.Economy, Outcome]:
    """Up to 11 firms and 12 more goods."""
    random = np.random.default_rng([seed, 20])
    exchange = planted_economy(seed)
    while True:
        with suppress(Unbalanced), np.errstate(all="ignore"):
            return _Planter(random, *exchange).planted()


class _Planter:
    def __init__(
        self, random: np.random.Generator, economy: tokeneq.Economy, outcome: Outcome
    ) -> None:
        self._random, self._economy, self._outcome = random, economy, outcome
        market = economy.markets[0]
        self._keeps = market.selling_prices(outcome.prices)  # periods by goods
        self._level = np.nanmedian(np.where(self._keeps > 0, self._keeps, np.nan), axis=1)
        self._names, self._wedges = economy.goods.tolist(), market.wedges.tolist()
        self._old = np.flatnonzero((self._keeps > 0).all(axis=0)).tolist()
        self._taxed, self._tax_firms = not economy.is_walrasian, self._chance(0.5)
        self._nested, self._own_rates = self._chance(0.5), self._taxed and self._chance(0.5)
        self._nest_of = [self._some_nest("materials") for _ in self._names]
        self._firms: list[Firm] = []
        self._runs: list[Any] = []  # by firm, the periods in which it runs
        self._stated: list[set[int]] = []  # by firm, the inputs with a rate of its own
        self._factors: list[int] = []
        self._products: dict[int, int] = {}  # the firm that makes each
        self._spare: int | None = None  # a factor in surplus

    def _chance(self, probability: float) -> bool:
        return bool(self._random.random() < probability)

    def _some_nest(self, *nests: str) -> str | None:
        return str(self._random.choice(nests)) if self._nested and self._chance(0.7) else None

    def _elasticity(self) -> float:
        return float(
            self._random.choice(
                [0.0, 1.0, float(log_uniform(self._random, 0.1, 6))], p=[0.35, 0.2, 0.45]
            )
        )

    def _new_good(self, name: str, nest: str | None, prices: Any = None) -> int:
        if prices is None:
            prices = self._level * self._random.lognormal(
                self._random.normal(0, 1), 0.2, len(self._level)
            )
        self._keeps = np.column_stack([self._keeps, prices])
        self._names.append(f"{name} {len(self._names) + 1}")
        self._wedges.append(float(self._random.choice(self._wedges)) * self._chance(0.8))
        self._nest_of.append(nest)
        return len(self._names) - 1

    def _firm(self, needed: list[int], made: list[int]) -> Firm:
        """With a factor, perhaps other inputs, and quantities of about equal value."""
        random, calibrated, stated = self._random, self._chance(0.5), set[int]()
        others = [
            good for good in (*self._factors, *self._products, *self._old) if self._chance(0.3)
        ]
        goods = dict.fromkeys([int(random.choice(self._factors[:2])), *needed, *others])

        def item(good: int, wedge: float) -> Item:
            price = self._keeps[0, good] / self._level[0] or 1.0
            reference = (
                price * random.lognormal(0, 0.3) if calibrated or abs(np.log(price)) > 1 else 1.0
            )
            return Item(good, random.lognormal(0, 0.7) / price, reference, wedge)

        inputs = []
        for good in goods:
            wedge, nest = self._wedges[good] * self._tax_firms, self._nest_of[good]
            if self._own_rates and self._chance(0.3):
                wedge, stated = random.uniform(-0.15, 0.5), stated | {good}
            inputs.append(item(good, wedge)._replace(path=(*_NESTS[nest], nest) if nest else ()))
        outputs = [
            item(good, -random.uniform(-0.1, 0.3) * (self._own_rates and self._chance(0.3)))
            for good in made
        ]
        firm = Firm(
            inputs,
            outputs,
            self._elasticity(),
            self._elasticity(),
            {name: self._elasticity() for name in _NESTS},
        )
        if self._spare is not None and not firm.elasticity:
            inputs.append(item(self._spare, self._wedges[self._spare] * self._tax_firms))
        self._stated.append(stated)
        return firm

    def _returns(self, firm: Firm) -> Floats:
        """By period, revenue over cost."""
        plans = (firm.plan(keeps) for keeps in self._keeps)
        return np.array([revenue / cost for *_, cost, revenue in plans], dtype=float)

    def _add(self, firm: Firm, best_return: float) -> None:
        """Its prices are scaled with its outputs, so that its best period has this return."""
        returns = self._returns(firm)
        factor = best_return / returns.max()
        outputs = [one._replace(quantity=one.quantity * factor) for one in firm.outputs]
        self._firms.append(firm._replace(outputs=outputs))
        self._runs.append(returns * factor > 1 - 1e-13)

    def _add_maker_of_a_product(self) -> None:
        good = self._new_good("product", self._some_nest("materials"))
        if self._taxed and self._chance(0.15):
            self._wedges[good] = -self._random.uniform(0.02, 0.3)
        firm = self._firm([], [good])
        self._keeps[:, good] /= self._returns(firm)
        self._products[good] = len(self._firms)
        self._add(firm, 1.0)

    def _add_maker_of_old_goods(self) -> None:
        """Over time, the rent of a factor of its own may keep it running in every period."""
        made = self._random.choice(self._old, min(len(self._old), 1 + self._chance(0.3)), False)
        if len(self._keeps) == 1 or self._chance(0.3):
            return self._add(self._firm([], made.tolist()), 1.0)
        site = self._new_good("site", None)
        firm = self._firm([site], made.tolist())
        target = self._returns(firm).min()
        for keeps in self._keeps:

            def gap(log_rent: float, keeps: Floats = keeps) -> float:
                keeps[site] = np.exp(log_rent)
                return float(np.log(np.divide(*firm.plan(keeps)[:1:-1]) / target))

            start = np.log(keeps[site])
            if not gap(start - 1) > 0 > gap(start + 6):
                raise Unbalanced
            gap(brentq(gap, start - 1, start + 6, xtol=1e-15, rtol=1e-15))
        self._factors.append(site)
        return self._add(firm, 1.0)

    def _add_idle_firms(self) -> None:
        for _ in range(self._random.integers(0, 3)):
            made = int(self._random.choice([*self._old, *self._products]))
            self._add(self._firm([], [made]), self._random.uniform(0.4, 0.97))
        if self._chance(0.15):  # a good that only idle firms make and use
            part = self._new_good("part", None)
            self._add(self._firm([], [part]), self._random.uniform(0.6, 0.97))
            self._add(
                self._firm([part], [next(iter(self._products))]), self._random.uniform(0.6, 0.97)
            )

    def planted(self) -> tuple[tokeneq.Economy, Outcome]:
        random = self._random
        for _ in range(random.integers(1, 4)):
            self._factors.append(self._new_good("factor", self._some_nest("value added", "skills")))
        if self._chance(0.12):
            self._spare = self._new_good("water", None, 0 * self._level)
        for _ in range(random.integers(1, 4)):
            self._add_maker_of_a_product()
        for _ in range(random.integers(1, 4) if self._old else 0):
            self._add_maker_of_old_goods()
        self._add_idle_firms()
        flows = [self._flows(now) for now in range(len(self._keeps))]
        activities, changes, bought, taxes = (
            np.array(part, float) for part in zip(*flows, strict=True)
        )
        path, scales = self._economy.token_path, np.ones(len(taxes))
        if self._taxed:
            if not (taxes > 0.002 * (bought * self._keeps).sum(axis=1)).all():
                raise Unbalanced
            scales = (taxes / path).min() * path / taxes
        tokens = float(scales[0] * taxes[0] / path[0]) * self._taxed
        return self._assembled(
            activities * scales[:, None],
            changes * scales[:, None, None],
            bought * scales[:, None],
            tokens,
        )

    def _flows(self, now: int) -> tuple[Floats, Floats, Floats, float]:
        """Activities, changes in all members' endowments, the new purchases, and the new tax."""
        random, keeps, counts = self._random, self._keeps[now], self._economy.markets[0].counts
        sales = np.zeros((len(counts) + 1, len(keeps)))
        sales[:-1, : self._economy.shape[2]] = -counts[:, None] * self._outcome.trades[now].clip(
            max=0
        )
        size = (sales @ keeps).sum() * random.lognormal(-1, 0.7)
        plans = [[np.asarray(part, float) for part in firm.plan(keeps)] for firm in self._firms]
        nets = np.array([outputs - inputs for inputs, outputs, *_ in plans])
        activities = np.array(
            [
                runs[now] * size * random.lognormal(0, 0.7) / plan[3]
                for runs, plan in zip(self._runs, plans, strict=True)
            ]
        )
        for good, maker in reversed(self._products.items()):
            activities[maker] += (activities * nets[:, good]).clip(max=0).sum() / -nets[maker, good]
        net = activities @ nets
        changes, priced = np.zeros_like(sales), [one for one in self._factors if net[one] < 0]
        changes[-1] = np.maximum(-net, 0.0)
        if self._spare is not None:
            changes[-1, self._spare] = (changes[-1, self._spare] or 1.0) * random.uniform(1.1, 3)
        if len(priced) < len(self._factors):  # one that no running firm uses would be free
            raise Unbalanced
        made = np.minimum(random.uniform(0.3, 1) * np.maximum(net, 0.0), 0.9 * sales.sum(axis=0))
        rents = changes[-1, priced] @ keeps[priced]
        made *= min(1.0, 0.95 * rents / (made @ keeps + 1e-300))
        changes[:-1] = -(sales * made / (sales.sum(axis=0) + 1e-300))[:-1]
        changes[:-1, priced] = np.outer(-changes[:-1] @ keeps / rents, changes[-1, priced])
        changes[-1, priced] -= changes[:-1, priced].sum(axis=0)
        bought = np.maximum(net, 0.0) - made
        tax = totals(self._firms, np.ones(len(keeps), bool), keeps, activities).tax
        return activities, changes, bought, float(tax + bought @ (keeps * self._wedges))

    def _stated_firms(self, names: list[str]) -> tuple[tokeneq.Firms, pd.DataFrame | None]:
        inputs, outputs, nests = [], [], list[Any]()
        used = {nest for one in self._nest_of if one for nest in (*_NESTS[one], one)}
        nests += [(nest, (None, *_NESTS[nest])[-1], 1.0, None) for nest in sorted(used)]
        for name, firm, stated in zip(names, self._firms, self._stated, strict=True):
            for good, quantity, price, wedge, _ in firm.inputs:
                inputs.append(
                    (name, self._names[good], quantity, price, wedge if good in stated else np.nan)
                )
            for good, quantity, price, wedge, _ in firm.outputs:
                outputs.append((name, self._names[good], quantity, price, -wedge or np.nan))
            nests += [(nest, None, firm.nests[nest], name) for nest in sorted(used)]
        columns = ["firm", "good", "quantity", "price", "tax_rate"]
        firms = tokeneq.Firms(
            pd.DataFrame(inputs, columns=columns),
            pd.DataFrame(outputs, columns=columns),
            elasticity=[firm.elasticity for firm in self._firms],
            transformation=[firm.transformation for firm in self._firms],
        )
        return firms, pd.DataFrame(
            nests, columns=["nest", "parent", "elasticity", "firm"]
        ) if used else None

    def _assembled(
        self, activities: Floats, changes: Floats, bought: Floats, tokens: float
    ) -> tuple[tokeneq.Economy, Outcome]:
        old, outcome, settings = self._economy, self._outcome, self._economy.settings()
        wedges, market = np.array(self._wedges), old.markets[0]
        more = len(wedges) - old.shape[2]

        def padded(table: Any) -> Floats:
            return np.pad(np.reshape(np.asarray(table), old.shape), ((0, 0), (0, 1), (0, more)))

        changes = changes / np.append(market.counts, 1.0)[:, None]
        holdings, trades, weights = (
            padded(outcome.holdings),
            padded(outcome.trades) - changes,
            padded(old.weights),
        )
        holdings[:, -1], trades[:, -1] = bought, bought - changes[:, -1]
        # The new trader is Cobb-Douglas, with no reason to lend or hoard.
        growth, dates = 1 + old.policy.token_growth * self._taxed, np.arange(old.shape[0])
        discount = old.discounts[0] if old.policy.loans else 0.9 * min(growth, 1.0)
        values = outcome.present_values / discount**dates if old.policy.loans else growth**-dates
        weights[:, -1] = values[:, None] * bought * self._keeps * (1 + wedges)
        weights[:, -1] /= weights[:, -1].max()
        nests = old.nest_table
        if old.nests is not None:
            own = [(name, None, 1.0, _NEW_TRADER) for name in old.nests.names]
            nests = pd.DataFrame([*nests.itertuples(index=False), *own], columns=nests.columns)
        firms, firm_nests = self._stated_firms([f"f{k + 1}" for k in range(len(self._firms))])
        stated_tokens, transfers = old.stated_money
        settings |= {
            "endowments": padded(old.endowments) + changes,
            "weights": weights,
            "subsistence": padded(old.subsistence),
            "traders": [*old.traders, _NEW_TRADER],
            "goods": self._names,
            "utility": [*old.trader_table["utility"], "cobb-douglas"],
            "elasticity": np.append(market.elasticities, 1.0),
            "count": np.append(market.counts, 1.0),
            "discount": np.append(old.discounts, discount),
            "trader_tokens": np.append(stated_tokens, tokens),
            "transfer": np.append(transfers, 0.0),
            "good_tax_rates": wedges / (1 + wedges) if market.taxes_sales else wedges,
            "nest": [*settings["nest"], *[None] * more],
            "nest_elasticity": np.append(settings["nest_elasticity"], [np.nan] * more),
            "nests": nests if len(nests) else None,
            "firms": firms,
            "firm_nest": self._nest_of,
            "firm_nests": firm_nests,
            "tax_firms": self._tax_firms,
        }
        try:
            economy = tokeneq.Economy(**settings)
        except tokeneq.InputError as error:
            raise Unbalanced from error
        prices, hoards = (
            economy.markets[0].quoted_prices(self._keeps),
            np.pad(outcome.hoards, ((0, 0), (0, 1))),
        )
        planted = replace(
            outcome,
            prices=prices,
            holdings=holdings,
            trades=trades,
            hoards=hoards,
            activities=activities,
        )
        if economy.is_walrasian:
            planted = closed(economy, in_units(economy, planted))
        return economy, planted
