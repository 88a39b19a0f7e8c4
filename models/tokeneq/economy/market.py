"""One period of an economy as plain arrays: what solvers and the check work on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import BLOCK_CELLS, Flags, Floats, Indices, Rows, map_blocks, row_blocks
from tokeneq.economy.production import Production
from tokeneq.economy.utilities.base import NOT_ALIVE, Tastes, Utility

_CELLS_FOR_A_NEST = 2048


@dataclass(frozen=True, eq=False)
class Market:
    """Tables are traders by goods. Quantities, tokens and transfers are per member."""

    endowments: Floats
    weights: Floats
    elasticities: Floats
    families: tuple[Utility, ...]
    family_of: Indices  # each trader's index in `families`
    counts: Floats
    tokens: Floats
    transfers: Floats
    tax_rates: Floats  # by good, as the policy states them
    taxes_sales: bool
    absent: Flags | None = None  # the traders who are not alive, if there are any
    numeraire: int | None = None  # the good in which prices and transfers are counted
    subsistence: Floats | None = None  # None if nobody ever needs anything
    nest_elasticities: Floats | None = None  # traders by nests; None if nobody has their own
    nest_count: int = 0
    production: Production | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.endowments.shape[0], self.endowments.shape[1]

    @property
    def block_rows(self) -> int:
        """How many traders are worked on at once. Each nest takes its own steps."""
        return max(max(BLOCK_CELLS, _CELLS_FOR_A_NEST * self.nest_count) // self.shape[1], 1)

    @property
    def blocks(self) -> list[slice]:
        return row_blocks(self.shape[0], 1, self.block_rows)

    @property
    def alive(self) -> Flags:
        return np.ones(len(self.counts), dtype=bool) if self.absent is None else ~self.absent

    def unit(self, prices: Floats) -> float:
        """Without tokens, what these quoted prices are divided by."""
        return float(prices.sum() if self.numeraire is None else prices[self.numeraire])

    @cached_property
    def supply(self) -> Floats:
        """By good, what all members are endowed with."""
        return self.counts @ self.endowments

    @cached_property
    def available(self) -> Flags:
        """The goods that can be had in this period: someone owns them, or a firm can make them."""
        owned = self.supply > 0
        return owned | self.production.made if self.production else owned

    @cached_property
    def typical_activities(self) -> Floats:
        return self.production.typical_activities(self.supply) if self.production else np.zeros(0)

    @cached_property
    def _typical_output(self) -> Floats | float:
        if (firms := self.production) is None:
            return 0.0
        return np.asarray((self.typical_activities * firms.open) @ firms.outputs.quantities)

    @cached_property
    def quantity_scale(self) -> Floats:
        """By good, a typical total quantity, by which to scale and guess. Positive if available."""
        return self.supply + self._typical_output

    @cached_property
    def negligible(self) -> Floats:
        """By good, a holding so small that demands below it underflow, and count as none."""
        return 1e-120 * self.quantity_scale + 1e-300

    @cached_property
    def wanted(self) -> Flags:
        """The goods that at least one trader cares for or needs, or that a firm can use."""
        wanted = (self.counts @ self.weights > 0) | (self.total_needs > 0)
        return wanted | self.production.needed if self.production else wanted

    @cached_property
    def scarce(self) -> Flags:
        """The goods that cannot be free, as someone would then take them without limit."""
        if all(family.insatiable for family in self.families):
            return self.counts @ self.weights > 0
        scarce = np.zeros(self.shape[1], dtype=bool)
        for block in self.blocks:
            for family, _, tastes in self.by_family(block):
                scarce |= family.never_enough(tastes).any(axis=0)
        return scarce

    @cached_property
    def total_needs(self) -> Floats:
        """By good, the subsistence quantities of all members."""
        needs = self.subsistence
        return np.zeros(self.shape[1]) if needs is None else self.counts @ needs

    @cached_property
    def spare(self) -> Floats:
        """Endowments beyond subsistence; negative where a trader must buy."""
        return self.surplus(self.endowments)

    @cached_property
    def for_sale(self) -> Floats:
        """By good, the size of its market: what can be spared or made, or else its whole scale."""
        if self.subsistence is None:
            return self.quantity_scale
        spared = self.counts @ np.maximum(self.spare, 0.0) + self._typical_output
        return np.where(spared > 0, spared, self.quantity_scale)

    def surplus(self, holdings: Floats) -> Floats:
        return holdings if self.subsistence is None else holdings - self.subsistence

    def add_subsistence(self, surplus: Floats, trades: Floats) -> None:
        """Turn a surplus into holdings, in place. What is not traded is the endowment exactly."""
        if self.subsistence is not None:
            np.maximum(surplus + self.subsistence, 0.0, out=surplus)
            np.copyto(surplus, self.endowments, where=trades == 0)

    @cached_property
    def money(self) -> Floats:
        """What each trader has to spend before selling anything; negative under a poll tax."""
        return self.tokens + self.transfers

    @property
    def has_debtors(self) -> bool:
        """Whether a poll tax exceeds someone's tokens."""
        return bool((self.money < 0).any())

    @cached_property
    def tokens_issued(self) -> float:
        return float(self.counts @ self.tokens)

    @property
    def unique_demand(self) -> bool:
        """Whether every trader has one best bundle at any prices."""
        return all(family.unique_demand for family in self.families)

    @property
    def has_trees(self) -> bool:
        """Whether all tastes are trees of CES nests, as the Newton method needs."""
        return all(family.has_tree for family in self.families)

    @property
    def is_ces(self) -> bool:
        """Whether every trader is plain CES or Cobb-Douglas, without nests or subsistence."""
        return all(one.ces and not one.ces.nested and one.homothetic for one in self.families)

    @property
    def thread_safe(self) -> bool:
        """Whether two threads may work on the traders at once."""
        return all(family.thread_safe for family in self.families)

    def per_trader(self, capability: Callable[[Utility], bool]) -> Flags:
        """The traders whose family has this capability."""
        return np.array([capability(family) for family in self.families])[self.family_of]

    @property
    def interior(self) -> Flags:
        """The traders who hold some of every wanted good, if they have any means."""
        return self.per_trader(lambda family: family.interior)

    @cached_property
    def wedges(self) -> Floats:
        """By good, the share by which the buyer's price exceeds what the seller keeps."""
        return self.tax_rates / (1 - self.tax_rates) if self.taxes_sales else self.tax_rates

    @cached_property
    def all_wedges(self) -> Floats:
        """Those of the goods, and then each that a firm pays."""
        firms = self.production
        return np.append(self.wedges, firms.wedges_in_use) if firms else self.wedges

    def selling_prices(self, prices: Floats) -> Floats:
        """What a seller keeps, at these quoted prices."""
        return prices * (1 - self.tax_rates) if self.taxes_sales else prices

    def buying_prices(self, prices: Floats) -> Floats:
        """What a buyer pays in all, at these quoted prices."""
        return prices if self.taxes_sales else prices * (1 + self.tax_rates)

    def quoted_prices(self, selling_prices: Floats) -> Floats:
        return selling_prices / (1 - self.tax_rates) if self.taxes_sales else selling_prices

    def tastes_of(self, traders: Rows) -> Tastes:
        everyone = Tastes(self.weights, self.elasticities, self.subsistence, self.nest_elasticities)
        return everyone.of(traders)

    def by_family(self, block: slice = slice(None)) -> Iterator[tuple[Utility, Rows, Tastes]]:
        """Each family in a block of traders, with its rows, counted from the block's start."""
        tastes = self.tastes_of(block)
        families, family_of = self.families, self.family_of[block]
        if self.absent is not None:
            family_of = np.where(self.absent[block], len(families), family_of)
            families += (NOT_ALIVE,)
        if len(families) == 1:
            yield families[0], slice(None), tastes
            return
        for number, family in enumerate(families):
            rows = np.flatnonzero(family_of == number)
            if rows.size:
                yield family, rows, tastes.of(rows)

    def each_block(self, work: Callable[[slice], None]) -> None:
        """Run `work` on all blocks of traders, on every core if that pays."""
        list((map_blocks if self.thread_safe else map)(work, self.blocks))

    def utilities(self, holdings: Floats) -> Floats:
        """Each trader's utility from these holdings."""
        values = np.empty(len(holdings))

        def fill(block: slice) -> None:
            for family, rows, tastes in self.by_family(block):
                values[block][rows] = family.value(tastes, holdings[block][rows])

        self.each_block(fill)
        return values


class Cycle(NamedTuple):
    """What changes from one cycle to the next in a periodic steady state (an endless horizon)."""

    growth: float  # the factor by which every amount of tokens grows
    log_discounts: Floats  # by trader: log of the utility of a token a cycle later, over one now
    log_discount: float  # that of those who can lend, and so the log present value of such a token

    @classmethod
    def of(cls, periods: int, token_growth: float, discounts: Floats, lender: int) -> "Cycle":
        logs = periods * (np.log(discounts) - np.log1p(token_growth))
        return cls((1 + token_growth) ** periods, logs, float(logs[lender]))


def markets_by_period(stated: Market, token_path: Floats) -> tuple[tuple[Market, ...], Flags]:
    """Each period's market: the goods in season, the traders alive, and the tokens paid out.

    The tables of `stated` begin with the period. Also returns the goods that someone wants or
    needs, but that are never available.
    """
    on_offer = stated.supply > 0
    productions = [stated.production and stated.production.in_season(one) for one in on_offer]
    if stated.production:
        on_offer |= [firms.made for firms in productions if firms]
    unowned = ~on_offer.any(axis=0)
    missed, markets = np.zeros_like(unowned), []
    # Periods share one table of weights where they can.
    seasons: dict[tuple[int, bytes], tuple[Floats, Flags | None]] = {}
    for period, growth in enumerate(token_path):
        offered = on_offer[period]
        season = period if stated.weights.strides[0] else 0, offered.tobytes()
        if season not in seasons:
            weights = _with_fixed_weights(stated, stated.weights[period])
            wantless = np.asarray(~weights.any(axis=1) if len(token_path) > 1 else False)
            if not offered.all():
                missed |= unowned & weights.any(axis=0)
                weights = weights * offered  # a good out of season adds no utility
            seasons[season] = weights, wantless if wantless.any() else None
        weights, absent = seasons[season]
        paid = growth if absent is None else growth * ~absent
        needs = None if stated.subsistence is None else stated.subsistence[period]
        if needs is not None:
            missed |= unowned & needs.any(axis=0)
            needs = needs if offered.all() else needs * offered
            needs = needs if absent is None else needs * ~absent[:, None]
        markets.append(
            replace(
                stated,
                endowments=stated.endowments[period],
                weights=weights,
                tokens=stated.tokens * paid,
                transfers=stated.transfers * paid,
                absent=absent,
                subsistence=needs,
                production=productions[period],
            )
        )
    return tuple(markets), missed


def _with_fixed_weights(stated: Market, weights: Floats) -> Floats:
    for number, family in enumerate(stated.families):
        if (fixed := family.fixed_weights()) is not None:
            weights = np.where((stated.family_of == number)[:, None], fixed, weights)
    return weights
