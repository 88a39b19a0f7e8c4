"""How prices and welfare respond to the parameters, by the implicit function theorem."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.bands import TIE
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.equilibrium.valuations import log_valuations, money_values, own_ranges
from tokeneq.errors import InputError
from tokeneq.solvers.joint.linearisation import Singular, Tangent
from tokeneq.solvers.memory import available_bytes

_BYTES_PER_ENTRY = 80  # the tables, and the copies made on the way


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities:
    """Each table has a row for each parameter, named as in a sweep. NaN marks no derivative.

    At one of the `kinks` the derivatives hold on one side only, or for a very short way.
    """

    prices: pd.DataFrame  # d price / d parameter, by good
    welfare: pd.DataFrame  # d utility / d parameter, by trader
    price_elasticities: pd.DataFrame
    welfare_elasticities: pd.DataFrame  # relative to the absolute value of utility
    kinks: pd.DataFrame

    def __repr__(self) -> str:
        shown = self.price_elasticities.to_string(max_rows=12, max_cols=8)
        return f"Elasticities of prices ({len(self.kinks)} kinks)\n{shown}"

    def _repr_html_(self) -> str:
        tables = {
            "Elasticities of prices": self.price_elasticities,
            "Elasticities of welfare": self.welfare_elasticities,
            "Kinks": self.kinks,
        }
        return html_tables("Sensitivities", tables)


def sensitivities(result: Equilibrium, *, kink_distance: float = 1e-3) -> Sensitivities:
    """Derivatives with respect to tax rates, tokens, transfers and endowments, in one period.

    A transfer to one trader is paid by all other members equally. A kink is flagged where a
    valuation is within `kink_distance` of a price, or a trade is that small a share of the holding.
    """
    economy, market = result.economy, result.economy.market
    traders, goods = market.shape
    if (needed := _BYTES_PER_ENTRY * traders * goods * (traders + goods)) > available_bytes():
        raise InputError(
            f"The derivatives for {traders:,} traders and {goods:,} goods need about "
            f"{needed / 1e9:,.0f} GB of memory. Merge alike traders, or sweep the parameter."
        )
    with np.errstate(all="ignore"):
        try:
            log_prices, utilities = _raw_slopes(result)
        except Singular:
            raise InputError(
                "This equilibrium has no derivatives: it is not locally unique or lies exactly on "
                "a kink, as at a tie between linear traders, between groups that never trade, or "
                "where two equilibria meet."
            ) from None
        names, values, log_prices_by, utilities_by = _as_parameters(result, log_prices, utilities)
        levels = np.abs(market.utilities(result.outcome.holdings[0]))
        index = pd.Index(names, name="parameter")
        return Sensitivities(
            pd.DataFrame(log_prices_by * result.outcome.prices[0], index, economy.goods),
            pd.DataFrame(utilities_by, index, economy.traders),
            pd.DataFrame(log_prices_by * values[:, None], index, economy.goods),
            pd.DataFrame(utilities_by * values[:, None] / levels, index, economy.traders),
            _kinks(result, kink_distance),
        )


def _raw_slopes(result: Equilibrium) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """By kind of parameter: slopes of log quoted prices, and of utility by the envelope theorem."""
    market, outcome = result.economy.market, result.outcome
    prices, holdings, trades = outcome.prices[0], outcome.holdings[0], outcome.trades[0]
    traders, goods = market.shape
    tangent = Tangent(result)
    selling, buying = market.selling_prices(prices), market.buying_prices(prices)
    between = np.exp(log_valuations(market, prices, holdings, trades))
    worth = np.where(
        trades > 0, buying, np.where(trades < 0, selling, np.maximum(between, selling))
    )
    spent = np.where(trades > 0, buying, selling) * trades
    steepness = (1 + market.wedges) ** 2 if market.taxes_sales else 1.0  # d wedge / d rate
    by_endowment = np.zeros((traders, traders, goods))
    by_endowment[np.arange(traders), np.arange(traders)] = worth
    direct = {
        "tax_rate": -np.maximum(trades, 0.0) * selling * steepness,
        "tokens": np.eye(traders),
        "transfer": np.eye(traders),
        "endowment": by_endowment.reshape(traders, -1),
    }
    marginal = np.exp(money_values(market, prices, holdings, trades))[:, None]
    # The model has no second side to these, so its slopes there would mislead.
    penniless = ~(holdings * market.wanted).any(axis=1)
    # So too for one who trades nothing, to whom a token more and a token less differ in worth.
    own = own_ranges(result.economy, outcome)
    two_sided = penniless | (own.most - own.least > TIE)[0] & ~trades.any(axis=1)
    undefined = {
        "tax_rate": (market.wedges == 0) & (prices > 0),
        "tokens": two_sided,
        "transfer": two_sided,
        "endowment": (
            (market.weights > 0) & (holdings == 0) & (trades == 0) | penniless[:, None]
        ).ravel(),
    }
    log_prices, utilities = {}, {}
    for kind, slopes in tangent.log_price_slopes(prices).items():
        utilities[kind] = marginal * (direct[kind] - spent[:, tangent.priced] @ slopes)
        log_prices[kind] = np.where(prices > 0, np.nan, 0.0)[:, None].repeat(slopes.shape[1], 1)
        log_prices[kind][tangent.priced] = slopes
        log_prices[kind][:, undefined[kind]] = utilities[kind][:, undefined[kind]] = np.nan
    if result.economy.is_walrasian and (tangent.priced != (prices > 0)).any():
        for slopes in log_prices.values():
            slopes[prices > 0] = np.nan  # they sum to 1 with a price that is not determined
    if market.taxes_sales:
        log_prices["tax_rate"] += np.diag(1 + market.wedges)
    return log_prices, utilities


def _as_parameters(
    result: Equilibrium, log_prices: dict[str, Floats], utilities: dict[str, Floats]
) -> tuple[list[str], Floats, Floats, Floats]:
    """Names, values and rows of slopes, for the parameters that a user can change."""
    economy, market = result.economy, result.economy.market
    slopes = {kind: np.vstack([log_prices[kind], utilities[kind]]).T for kind in log_prices}
    groups: list[tuple[list[str], Floats, Floats]] = []
    if not economy.is_walrasian:
        path = economy.token_path[0]
        for kind, values, table, names, scale in (
            ("tax_rate", market.tax_rates, economy.good_table, economy.goods, 1.0),
            ("tokens", market.tokens / path, economy.trader_table, economy.traders, path),
        ):
            if (common := table[kind].isna().to_numpy()).any():
                groups.append(
                    ([kind], values[common][:1], scale * slopes[kind][common].sum(0)[None])
                )
            groups.append(([f"{kind}[{name}]" for name in names], values, scale * slopes[kind]))
        own, counts = slopes["transfer"], market.counts[:, None]
        others = (own.sum(axis=0) - own) * counts / (counts.sum() - counts)
        names_of = [f"transfer[{name}]" for name in economy.traders]
        groups.append((names_of, market.transfers / path, path * (own - others)))
    pairs = [f"endowment[{trader},{good}]" for trader in economy.traders for good in economy.goods]
    groups.append((pairs, market.endowments.ravel(), slopes["endowment"]))
    rows = np.vstack([group[2] for group in groups])
    goods = market.shape[1]
    all_names = [name for group in groups for name in group[0]]
    return (
        all_names,
        np.concatenate([group[1] for group in groups]),
        rows[:, :goods],
        rows[:, goods:],
    )


def _kinks(result: Equilibrium, within: float) -> pd.DataFrame:
    economy, market, outcome = result.economy, result.economy.market, result.outcome
    prices, holdings, trades = outcome.prices[0], outcome.holdings[0], outcome.trades[0]
    worth = log_valuations(market, prices, holdings, trades)
    # One who trades nothing starts when the whole range of a token's worth is used up.
    own = own_ranges(economy, outcome)
    slack = np.where(trades.any(axis=1), 0.0, np.nan_to_num(own.most - own.least, posinf=0)[0] / 2)
    to_buying = np.log(market.buying_prices(prices)) - worth + slack[:, None]
    to_selling = worth - np.log(market.selling_prices(prices)) + slack[:, None]
    taxed = market.wedges * prices > 0
    interior = market.interior[:, None]
    size = np.abs(trades) / np.maximum(holdings, market.endowments)
    distances = {
        "start buying": np.where((trades == 0) & (taxed | (holdings == 0)), to_buying, np.nan),
        "start selling": np.where((trades == 0) & taxed & (holdings > 0), to_selling, np.nan),
        "stop buying": np.where((trades > 0) & taxed, size, np.nan),
        "stop selling": np.where((trades < 0) & taxed, size, np.nan),
        "start keeping": np.where((trades < 0) & (holdings == 0) & ~interior, -to_selling, np.nan),
        "sell out": np.where((holdings > 0) & ~interior, holdings / market.endowments, np.nan),
    }
    rows = [
        (economy.traders[trader], economy.goods[good], change, max(distance[trader, good], 0.0))
        for change, distance in distances.items()
        for trader, good in np.argwhere(distance <= within)
    ]
    return pd.DataFrame(rows, columns=["trader", "good", "about_to", "distance"])
