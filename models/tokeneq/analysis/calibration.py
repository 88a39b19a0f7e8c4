"""Finding the weights and tokens that make an observation an equilibrium."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from tokeneq.arrays import Flags, Floats, of_the_others
from tokeneq.economy import labelled, validation
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.base import log_of
from tokeneq.equilibrium.check import as_table, check_equilibrium
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError, listed
from tokeneq.solvers.solve import solve

_ROUNDING = 1e-12  # of a holding: a smaller difference from the endowment is no trade


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """`weight_bounds` lists the weights that the observation only bounds."""

    economy: Economy
    result: Equilibrium
    weight_bounds: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join(
            [f"Calibrated weights\n{self.economy.weights.to_string(max_rows=12)}", *self.notes]
        )


def calibrate(
    prices: Any,
    endowments: Any,
    holdings: Any,
    *,
    tax_rate: Any = None,
    tolerance: float = 1e-6,
    **settings: Any,
) -> Calibration:
    """`settings` are further arguments of Economy, such as `elasticity`, `count` and `transfer`.

    Each trader's tokens follow from the budget; any that are given must agree. Accounts may be off
    by a relative `tolerance`, as rounded data are, and trades are then adjusted to balance.
    """
    stated = {key: settings.pop(key, None) for key in ("tokens", "trader_tokens")}
    if not labelled.is_scalar(stated["tokens"]):
        stated = {"tokens": None, "trader_tokens": stated["tokens"]}
    # Placeholders, until the weights and tokens are known.
    draft = Economy(
        endowments, tax_rate=tax_rate, tokens=1 + _largest_transfer(settings), **settings
    )
    market = draft.market
    if not market.is_ces:
        raise InputError(
            "Calibration takes CES and Cobb-Douglas traders without nests or subsistence."
        )
    quoted = labelled.numbers_along(draft.axes[2], prices, "prices", np.nan)
    held = as_table(draft, holdings, "holdings")
    if faults := [
        *validation.range_faults("A price", quoted, quoted > 0, "above 0", draft.axes[2]),
        *validation.table_faults("holdings", held[None], draft.axes),
    ]:
        raise InputError(faults)
    trades = np.where(
        np.abs(held - market.endowments) <= _ROUNDING * held, 0.0, held - market.endowments
    )
    tokenless, faults = _audit_budgets(draft, quoted, trades, stated, tolerance)
    if faults := _market_faults(draft, trades, tolerance) + faults:
        raise InputError(faults)
    notes, exact = [], _reconciled(market, quoted, trades, held, tokenless)
    if (moved := np.abs(exact - trades).max() / max(np.abs(trades).max(), 1e-300)) > 1e-9:
        notes.append(f"Trades were adjusted by a relative {moved:.1e}, to make the accounts exact.")
    held, trades = held + (exact - trades), exact
    tokens = np.where(tokenless, 0.0, _flows(market, quoted, trades).sum(axis=1) - market.transfers)
    if not market.tax_rates.any():
        quoted = quoted / quoted.sum()
    weights, bounds = _weights(draft, quoted, held, trades)
    equal = np.allclose(tokens, tokens[0], rtol=_ROUNDING, atol=0)
    economy = draft.replace(
        weights=weights, tokens=float(tokens[0]) if equal else tokens, trader_tokens=None
    )
    if not (check := check_equilibrium(economy, quoted, held, trades)).passed:
        raise InputError(f"The observation is too coarse to calibrate to: {check}.")
    result = solve(economy)
    if not np.allclose(result.outcome.prices[0], quoted, rtol=1e-6, atol=0):
        result = solve(economy, start=quoted)
        notes.append("The economy has other equilibria too. Start from the observed prices.")
    if len(bounds):
        pairs = listed(f"{trader}: {good}" for trader, good in bounds.index)
        notes.append(
            f"Where a trader does not trade a good, its weight is only bounded ({pairs}). "
            "The geometric middle of the bounds was taken; see weight_bounds."
        )
    return Calibration(economy, result, bounds, tuple(notes))


def _largest_transfer(settings: dict[str, Any]) -> float:
    transfer = settings.get("transfer", 0.0)
    values = list(transfer.values()) if isinstance(transfer, dict) else transfer
    return float(np.abs(np.asarray(values, dtype=float)).max(initial=0.0))


def _market_faults(draft: Economy, trades: Floats, tolerance: float) -> list[str]:
    counts = draft.market.counts
    bought, sold = counts @ np.maximum(trades, 0.0), counts @ np.maximum(-trades, 0.0)
    failing = np.abs(bought - sold) > tolerance * np.maximum(bought, sold)
    return [
        f"Market clearing fails for the good {draft.goods[good]!r}: {bought[good]:.8g} is bought "
        f"and {sold[good]:.8g} is sold."
        for good in np.flatnonzero(failing)[:20]
    ]


def _flows(market: Market, prices: Floats, trades: Floats) -> Floats:
    return (
        np.where(trades > 0, market.buying_prices(prices), market.selling_prices(prices)) * trades
    )


def _reconciled(
    market: Market, prices: Floats, trades: Floats, held: Floats, tokenless: Flags
) -> Floats:
    """The nearest trades that clear every market exactly, and leave the tokenless without any."""
    traders, goods = np.nonzero(trades)
    pinned = tokenless[traders]
    for _ in range(3):
        volumes = (market.counts[:, None] * trades)[traders, goods]
        flows = _flows(market, prices, trades)[traders, goods] * pinned
        places = np.append(goods, len(prices) + traders), np.tile(np.arange(len(goods)), 2)
        accounts = sparse.csr_array(
            (np.append(volumes, flows), places), (sum(trades.shape), len(goods))
        )
        errors = accounts.sum(axis=1) - np.append(
            np.zeros_like(prices), market.transfers * tokenless
        )
        rows = sparse.diags_array(1 / (abs(accounts).sum(axis=1) + 1e-300))
        # A holding that is nearly sold out has no room to move.
        room = np.minimum(held[traders, goods] / np.abs(trades[traders, goods]), 1.0)
        shares = lsqr(
            rows @ accounts @ sparse.diags_array(room), -(rows @ errors), atol=1e-14, btol=1e-14
        )[0]
        trades = trades.copy()
        trades[traders, goods] *= 1 + room * shares
    return trades


def _audit_budgets(
    draft: Economy, prices: Floats, trades: Floats, stated: dict[str, Any], tolerance: float
) -> tuple[Flags, list[str]]:
    """Who holds no tokens, and where the budget identity fails."""
    market = draft.market
    flows = _flows(market, prices, trades)
    tokens = flows.sum(axis=1) - market.transfers
    slack = tolerance * (np.abs(flows).sum(axis=1) + np.abs(market.transfers))
    expected = labelled.numbers_along(draft.axes[1], stated["trader_tokens"], "tokens", np.nan)
    common = stated["tokens"] if market.tax_rates.any() else 0.0
    expected = np.where(np.isnan(expected), np.nan if common is None else common, expected)
    faults = []
    for trader in np.flatnonzero((tokens < -slack) | (np.abs(tokens - expected) > slack))[:20]:
        has = "no trader starts with fewer than 0"
        if not np.isnan(expected[trader]):
            has = f"the trader has {expected[trader]:.8g}"
        faults.append(
            f"The budget identity fails for trader {draft.traders[trader]!r}: purchases and tax, "
            f"less sales and the transfer, need {tokens[trader]:.8g} tokens, but {has}."
        )
    if market.tax_rates.any() and not (market.tax_rates * trades).any():
        faults.append(
            "Token clearing fails: nothing taxed is traded, so no token returns to the bank."
        )
    return (np.abs(tokens) <= slack) & ~(expected > 0), faults


def _weights(
    draft: Economy, prices: Floats, holdings: Floats, trades: Floats
) -> tuple[Floats, pd.DataFrame]:
    """Weights that make marginal utility proportional to each trader's own price. They sum to 1."""
    market = draft.market
    places = np.where(trades == 0, 0.5, trades > 0)
    log_markups = np.log1p(market.wedges)
    valuations = np.log(market.selling_prices(prices)) + places * log_markups
    logs, powers = np.empty(market.shape), np.empty(market.shape[0])
    for family, rows, tastes in market.by_family():
        # Marginal utility is a power of the weight; two trial weights show which.
        ones = np.ones_like(tastes.weights)
        at_one = family.log_marginal(tastes._replace(weights=ones), holdings[rows])
        power = family.nearest_ces(tastes._replace(weights=np.exp(ones)))[0]
        logs[rows], powers[rows] = (valuations[rows] - at_one) / power, power[:, 0]
    logs[~holdings.any(axis=1)] = log_of((market.supply > 0).astype(float))
    weights = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
    # For one who trades nothing the worth of a token can move too, as far as the other goods allow.
    room = np.where(holdings > 0, log_markups, np.inf)
    room[trades.any(axis=1)] = 0.0
    width = np.exp((log_markups + of_the_others(np.minimum, room, np.inf, 1)) / 2 / powers[:, None])
    traders, goods = np.nonzero((trades == 0) & (holdings > 0) & (log_markups > 0))
    bounds = {
        name: weights[traders, goods] * width[traders, goods] ** side
        for name, side in (("lowest", -1), ("weight", 0), ("highest", 1))
    }
    index = pd.MultiIndex.from_arrays([draft.traders[traders], draft.goods[goods]])
    return weights, pd.DataFrame(bounds, index)
