"""What was observed, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy import labelled, validation
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.check import as_table
from tokeneq.errors import InputError

ROUNDING = 1e-12  # of floating point: a smaller relative difference is none
_NOT_FOR_THE_DRAFT = ("tokens", "trader_tokens", "transfer", "subsistence")
_OF_CALIBRATION = ("income_elasticity", "frisch")


@dataclass(frozen=True, eq=False)
class Observation:
    """Quantities and money are per member, and money is counted as `prices` are."""

    draft: Economy  # all that is known of the economy, but for money and subsistence
    prices: Floats
    holdings: Floats
    tokens: Floats  # NaN where they are not stated
    transfers: Floats
    subsistence: Floats
    income_elasticities: Floats  # traders by goods; NaN where they are not stated
    frisch: Floats  # NaN where it is not stated
    is_survey: bool = False
    by_rule: bool = False  # everyone owns a share of every good
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def market(self) -> Market:
        return self.draft.market

    @property
    def is_taxed(self) -> bool:
        return bool(self.market.tax_rates.any())

    @cached_property
    def trades(self) -> Floats:
        trades = self.holdings - self.market.endowments
        return np.where(np.abs(trades) <= ROUNDING * self.holdings, 0.0, trades)

    @cached_property
    def own_prices(self) -> Floats:
        """What each trader pays or gets. For a good not traded, the geometric middle."""
        places = np.where(self.trades == 0, 0.5, self.trades > 0)
        return self.market.selling_prices(self.prices) * (1 + self.market.wedges) ** places

    @cached_property
    def flows(self) -> Floats:
        """Money paid for each good, tax included; negative for sales."""
        return self.own_prices * self.trades

    @property
    def deficits(self) -> Floats:
        """Purchases and tax, less sales and the transfer."""
        deficits: Floats = self.flows.sum(axis=1) - self.transfers
        return deficits

    @property
    def turnover(self) -> Floats:
        turnover: Floats = np.abs(self.flows).sum(axis=1) + np.abs(self.transfers)
        return turnover

    @property
    def volumes(self) -> tuple[Floats, Floats]:
        """By good, what all members buy and what they sell."""
        counts = self.market.counts
        return counts @ np.maximum(self.trades, 0.0), counts @ np.maximum(-self.trades, 0.0)

    @property
    def tax(self) -> float:
        return float(self.volumes[0] @ (self.market.tax_rates * self.prices))


def draft_of(endowments: Any, settings: dict[str, Any]) -> Economy:
    withheld = (*_NOT_FOR_THE_DRAFT, *_OF_CALIBRATION)
    known = {name: value for name, value in settings.items() if name not in withheld}
    return Economy(endowments, tokens=0.0, **known)


def stated_in(draft: Economy, prices: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """The fields of an Observation that line up with the draft's traders and goods."""
    market, (_, traders, goods) = draft.market, draft.axes
    common, own = settings.get("tokens"), settings.get("trader_tokens")
    if not labelled.is_scalar(common):
        common, own = None, common
    notes: tuple[str, ...] = ()
    if not market.tax_rates.any():
        if common:
            notes = (
                f"Without a tax tokens have no value, so the {common:g} tokens that you gave were "
                "left out.",
            )
        common = 0.0
    tokens = labelled.numbers_along(traders, own, "tokens", np.nan)
    tokens = np.where(
        np.isnan(tokens), labelled.numbers_along(traders, common, "tokens", np.nan), tokens
    )
    quoted = labelled.numbers_along(goods, prices, "prices", np.nan)
    transfers = labelled.numbers_along(traders, settings.get("transfer"), "transfer", 0.0)
    needs = labelled.read_weights(settings.get("subsistence"), draft.axes, "subsistence", 0.0)
    given = np.where(np.isnan(tokens), 0.0, tokens)
    if faults := [
        *validation.range_faults("A price", quoted, quoted > 0, "above 0", goods),
        *validation.range_faults("tokens", given, given >= 0, "0 or more", traders),
        *validation.range_faults("transfer", transfers, transfers < np.inf, "a number", traders),
        *validation.table_faults("subsistence", needs, draft.axes),
    ]:
        raise InputError(faults)
    if isinstance(elasticities := settings.get("income_elasticity"), pd.DataFrame):
        elasticities = as_table(draft, elasticities, "income_elasticity")
    else:
        elasticities = labelled.numbers_along(goods, elasticities, "income_elasticity", np.nan)
    return {
        "prices": quoted,
        "tokens": tokens,
        "transfers": transfers * (1.0 if market.numeraire is None else quoted[market.numeraire]),
        "subsistence": needs[0],
        "income_elasticities": np.broadcast_to(elasticities, market.shape),
        "frisch": labelled.numbers_along(traders, settings.get("frisch"), "frisch", np.nan),
        "notes": notes,
    }


def from_quantities(
    prices: Any, endowments: Any, holdings: Any, settings: dict[str, Any]
) -> Observation:
    draft = draft_of(endowments, settings)
    stated = stated_in(draft, prices, settings)
    held = as_table(draft, holdings, "holdings")
    if faults := list(validation.table_faults("holdings", held[None], draft.axes)):
        raise InputError(faults)
    return Observation(draft, holdings=held, **stated)
