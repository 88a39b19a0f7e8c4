"""Comparative statics: how prices, interest and welfare respond to the parameters.

While nobody changes sides in a market, an equilibrium solves smooth equations F(x, q) = 0 in the
unknowns x and the parameters q. By the implicit function theorem

    dx/dq = -F_x⁻¹ F_q,

which `solvers.ipopt.tangent` evaluates on the Pyomo model. The steps here are:

1. Turn its prices into quoted ones. A trader's utility changes by the discounted marginal
   utilities times the changes in holdings, which are those in trades and in endowments.
2. Put NaN where a price is not determined, or a parameter's derivative differs on its two sides.
3. By the chain rule, go from the model's parameters to those that a user can change, such as a
   common tax rate, or a transfer that all other members pay.
4. List the kinks: those who are so near to changing sides that F holds only for a short way.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.firms import SIDES
from tokeneq.economy.parameters import parameter_name
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.determinacy import openings_in
from tokeneq.equilibrium.outcome import Outcome, listed_goods, log_patience
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.equilibrium.valuations import (
    Links,
    Range,
    all_marginals,
    content_without_trade,
    money_ranges,
)
from tokeneq.errors import InputError
from tokeneq.solvers.ipopt.tangent import MOST_PRICES_DIFFERENTIATED, Response, Singular, Tangent
from tokeneq.solvers.memory import available_bytes

_Kink = tuple[int, str, str, str, float]  # the period, trader, good, change and distance
_BYTES_PER_ENTRY = 80  # the tables, and the copies made on the way


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities:
    """How an equilibrium responds to its parameters, as `sensitivities` returns it.

    Each table has a row for each parameter, named as in a sweep. NaN marks no derivative. A
    derivative is per unit of the parameter, so divide that for a rate by 100 to get the effect of
    one percentage point.

    Attributes:
        prices: The derivative of each good's price, by period too if there are several.
        welfare: The derivative of each trader's utility.
        price_elasticities: The percentage change in each price for 1% more of the parameter.
        welfare_elasticities: The same for utility, relative to its absolute value.
        kinks: The traders who are `about_to` start or stop trading a good, or hoarding, and any
            such `firm`. There the derivatives hold on one side only, or for a very short way.
        interest_rates: The derivative of each period's interest rate; no columns without loans.
        activity: The derivative of each firm's activity; no columns without firms.
    """

    prices: pd.DataFrame
    welfare: pd.DataFrame
    price_elasticities: pd.DataFrame
    welfare_elasticities: pd.DataFrame
    kinks: pd.DataFrame
    interest_rates: pd.DataFrame = field(default_factory=pd.DataFrame)
    activity: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        shown = self.price_elasticities.to_string(max_rows=12, max_cols=8)
        caveat = "\nSome hold in one direction only; `kinks` says why." * bool(len(self.kinks))
        return f"Elasticities of prices\n{shown}{caveat}"

    def _repr_html_(self) -> str:
        tables = {
            "Elasticities of prices": self.price_elasticities,
            "Elasticities of welfare": self.welfare_elasticities,
            "Kinks: traders who are about to start or stop trading or hoarding": self.kinks,
        }
        return html_tables("Sensitivities", tables)


def sensitivities(result: Equilibrium, *, kink_distance: float = 1e-3) -> Sensitivities:
    """Derivatives of prices and utilities with respect to the economy's parameters.

    The parameters are tax rates, tokens, transfers, endowments and subsistence quantities, and each
    firm's productivity and own rates. A transfer to one trader is paid by all other members
    equally. Over time there are also `token_growth` and each period's `token_scale`, and welfare is
    the discounted utility of a life, or of one endless cycle.

    With finite lives there are no rows for transfers, which could not stay balanced. The effect of
    an exempt good's tax rate, or of the money of a trader who trades nothing, is NaN. An
    equilibrium is refused if the prices of its traded goods are not determined, if there is only
    just enough of a free good, or if a whole nest of substitutes is free. Any other free good stays
    free.

    Args:
        result: The equilibrium at which to differentiate.
        kink_distance: A trader is listed in `kinks` if their valuation of a good is within this
            relative distance of its price, or if a trade or hoard is this small a share.

    Returns:
        Derivatives and elasticities, with a row for each parameter.

    Raises:
        InputError: The equilibrium has no derivatives, there are over 2,000 prices, or the
            derivatives would not fit in memory.

    Examples:
        1% more tokens raise prices by 1%, and a tax rate that is 1% higher lowers them.

        >>> import tokeneq
        >>> found = tokeneq.sensitivities(tokeneq.solve(tokeneq.example("paper/tokens")))
        >>> found.price_elasticities.loc[["tokens", "tax_rate"], "apples"].round(3).tolist()
        [1.0, -0.653]
    """
    economy, outcome = result.economy, result.outcome
    periods, traders, goods = economy.shape
    if periods * goods > MOST_PRICES_DIFFERENTIATED:
        raise InputError(
            f"Derivatives are found for at most {MOST_PRICES_DIFFERENTIATED:,} prices, as each "
            f"answers every endowment, and this economy has {periods * goods:,}. Merge goods, or "
            "sweep the parameter."
        )
    entries = periods * traders * goods * (traders + periods * goods)
    if (needed := _BYTES_PER_ENTRY * entries) > available_bytes():
        raise InputError(
            f"The derivatives for {traders:,} traders and {periods * goods:,} prices need about "
            f"{needed / 1e9:,.0f} GB of memory. Merge similar traders, or sweep the parameter."
        )
    with np.errstate(all="ignore"):
        try:
            if openings_in(economy, outcome).of_traded_goods:
                raise Singular
            kinds = list(_parameter_rows(economy, _derivatives_by_kind(result)))
        except Singular:
            raise InputError(
                "This equilibrium has no derivatives: either there are other equilibria "
                "arbitrarily close to it, or the smallest change makes someone start or stop "
                "trading. That happens when a trader with linear utility is indifferent between "
                "goods, when firms tie, when groups of traders never trade with each other, when "
                "there is only just enough of a free good, and where two equilibria merge. Use a "
                "sweep to see the effect of a parameter."
            ) from None
        names = [parameter_name(one.kind, *subject) for one in kinds for subject in one.subjects]
        index, dated = pd.Index(names, name="parameter"), result.prices.index
        values = np.concatenate([one.values for one in kinds])
        rows = np.vstack([one.derivatives for one in kinds])
        ends = np.cumsum([periods * goods, periods, traders])
        log_prices, log_interest, utilities, activities = np.hsplit(rows, ends)
        log_prices = log_prices[:, economy.dated(economy.goods).get_indexer(dated)]
        by_period = result.welfare["utility_after"].to_numpy().reshape(periods, traders)
        levels = np.abs((by_period * np.exp(log_patience(economy))).sum(axis=0))
        lent = np.flatnonzero(economy.lives_on.any(axis=1) & economy.policy.loans)
        interest = log_interest * (1 + outcome.interest_rates)
        return Sensitivities(
            pd.DataFrame(log_prices * result.prices.to_numpy(), index, dated),
            pd.DataFrame(utilities, index, economy.traders),
            pd.DataFrame(log_prices * values[:, None], index, dated),
            pd.DataFrame(utilities * values[:, None] / levels, index, economy.traders),
            _kinks(result, kink_distance),
            pd.DataFrame(interest[:, lent], index, economy.periods[lent]),
            pd.DataFrame(activities, index, result.activity.index),
        )


def _derivatives_by_kind(result: Equilibrium) -> dict[str, Floats]:
    """A row for each of the model's parameters, with NaN where there is no derivative.

    The columns are the log of each quoted price by period and good, the log of 1 + interest by
    period, the utility of each trader's life, and the activity of each firm by period.
    """
    economy, outcome = result.economy, result.outcome
    tangent, worths = Tangent(result), _marginal_utilities(result)
    undefined, derivatives = _one_sided(result), {}
    for kind, response in tangent.responses(worths).items():
        units = _log_units(result, response)
        log_prices, utilities = response.log_prices - units[:, :, None], response.gains
        if kind == "tax_rate" and economy.markets[0].taxes_sales:
            log_prices += np.diag(1 + economy.markets[0].wedges)[:, None]
        if kind == "endowment":  # what is not traded away is held
            utilities[np.arange(worths.size), np.indices(worths.shape)[1].ravel()] += worths.ravel()
        log_prices[:, outcome.prices == 0] = 0.0
        log_prices[:, _undetermined(result, tangent.priced)] = np.nan
        interest = units - np.roll(units, -1, axis=1)
        if kind == "token_growth" and economy.cycle:
            interest[:, -1] += economy.shape[0] / (1 + economy.policy.token_growth)
        if economy.is_walrasian:
            open_units = _undetermined(result, tangent.priced)[_counted_in(result) > 0].any()
            interest[:, :] = np.nan if open_units else interest
        dated = log_prices.reshape(len(units), outcome.prices.size)
        derivatives[kind] = np.hstack([dated, interest, utilities, response.activities])
        derivatives[kind][undefined.get(kind, slice(0))] = np.nan
    return derivatives


def _marginal_utilities(result: Equilibrium) -> Floats:
    """Discounted. Where goods are used in fixed proportions, any shares of their worth will do."""
    economy, outcome = result.economy, result.outcome
    marginals = np.exp(all_marginals(economy, outcome, money_ranges(economy, outcome).middle))
    for market, prices, margins in zip(economy.markets, outcome.prices, marginals, strict=True):
        baskets = np.isnan(margins).all(axis=1)
        weights = market.weights[baskets]
        margins[baskets] = prices * (weights > 0) / (weights @ prices)[:, None]
    discounted: Floats = marginals * np.exp(log_patience(economy))[:, :, None]
    return np.nan_to_num(discounted, posinf=0.0)


def _counted_in(result: Equilibrium) -> Floats:
    """Without tokens, each good's share in the unit of its period's prices."""
    prices, numeraire = result.outcome.prices, result.economy.markets[0].numeraire
    return prices if numeraire is None else prices * (np.arange(prices.shape[1]) == numeraire)


def _log_units(result: Equilibrium, response: Response) -> Floats:
    if not result.economy.is_walrasian:
        return response.log_token_values
    units: Floats = (response.log_prices * _counted_in(result)).sum(axis=2)
    return units


def _undetermined(result: Equilibrium, priced: Flags) -> Flags:
    """The prices of untraded goods, and those that are counted in any of them."""
    positive = result.outcome.prices > 0
    idle: Flags = positive & ~priced
    if result.economy.is_walrasian:
        idle |= positive & (idle * _counted_in(result)).any(axis=1, keepdims=True)
    return idle


def _one_sided(result: Equilibrium) -> dict[str, Flags]:
    """The model has no second side to these parameters, so its derivatives there would mislead."""
    economy, outcome = result.economy, result.outcome
    penniless = (money_ranges(economy, outcome).most == np.inf) & economy.alive
    # To one who trades nothing, a token more and a token less differ in worth.
    two_sided = (penniless | content_without_trade(economy, outcome)).any(axis=0)
    # An unwanted gift is sold, which makes the price of an untraded good jump.
    at_a_corner = [
        ((market.weights > 0) | ((holdings > 0) | ~trades.any(axis=0)) & (prices > 0))
        & (market.surplus(holdings) == 0)
        & (trades == 0)
        for market, prices, holdings, trades in outcome.by_period(economy.markets)
    ]
    resold = (economy.markets[0].wedges < 0) & (outcome.holdings > 0)  # so none may be owned
    return {
        "tax_rate": (economy.markets[0].wedges == 0) & outcome.prices.any(axis=0),
        "tokens": two_sided,
        "transfer": two_sided,
        "endowment": (penniless[:, :, None] | at_a_corner | resold).ravel(),
    }


class _Rows(NamedTuple):
    """Those of one kind of parameter."""

    kind: str
    subjects: Iterable[Sequence[str]]  # for each row, the names in its brackets
    values: Floats
    derivatives: Floats


def _parameter_rows(economy: Economy, derivatives: dict[str, Floats]) -> Iterator[_Rows]:
    markets, (tokens, transfers) = economy.markets, economy.stated_money
    first = economy.token_path[0]  # the model's money is that of the first period
    if not economy.is_walrasian:
        for kind, values, table, rows in (
            ("tax_rate", markets[0].tax_rates, economy.good_table, derivatives["tax_rate"]),
            ("tokens", tokens, economy.trader_table, first * derivatives["tokens"]),
        ):
            if (common := table[kind].isna().to_numpy()).any():
                yield _Rows(kind, [()], values[common][:1], rows[common].sum(axis=0)[None])
            yield _Rows(kind, zip(table.index), values, rows)
    in_kind = economy.is_frictionless and economy.policy.numeraire is not None
    # With finite lives, no one change in the others' transfers balances every period.
    if (in_kind or not economy.is_walrasian) and economy.alive.all():
        own, counts = first * derivatives["transfer"], markets[0].counts[:, None]
        others = (own.sum(axis=0) - own) * counts / (counts.sum() - counts)
        yield _Rows("transfer", zip(economy.traders), transfers, own - others)
    if economy.is_dated and not economy.is_walrasian:
        growth = np.array([economy.policy.token_growth])
        yield _Rows("token_growth", [()], growth, derivatives["token_growth"])
    if economy.has_periods and not economy.is_walrasian:
        scales = economy.token_scales
        yield _Rows("token_scale", zip(economy.periods), scales, derivatives["token_scale"])
    if (firms := economy.firms) is not None:
        levels = firms.table["productivity"].to_numpy()
        yield _Rows("productivity", zip(firms.names), levels, derivatives["productivity"])
        for side in () if economy.is_walrasian else SIDES:
            kind, rates = f"{side}_tax_rate", firms.own_rates(side)
            yield _Rows(kind, rates, np.array(list(rates.values())), derivatives[kind])
    endowments = np.array([market.endowments for market in markets])
    held = economy.alive[:, :, None] & listed_goods(economy)[:, None]
    yield _cells(economy, "endowment", endowments, held, derivatives["endowment"])
    if economy.has_subsistence:  # only what is owned beyond it matters
        needs = np.array([market.subsistence for market in markets])
        yield _cells(economy, "subsistence", needs, needs > 0, -derivatives["endowment"])


def _cells(
    economy: Economy, kind: str, values: Floats, chosen: Flags, derivatives: Floats
) -> _Rows:
    dates = [(period,) if economy.has_periods else () for period in economy.periods]
    traders, goods = economy.traders.tolist(), economy.goods.tolist()
    subjects = [(traders[i], goods[j], *dates[t]) for t, i, j in np.argwhere(chosen).tolist()]
    return _Rows(kind, subjects, values[chosen], derivatives[chosen.ravel()])


def _kinks(result: Equilibrium, within: float) -> pd.DataFrame:
    economy, outcome = result.economy, result.outcome
    values = money_ranges(economy, outcome)
    found = [*_kinks_of_trade(economy, outcome, values, within)]
    if economy.can_hoard:
        found += _kinks_of_hoards(economy, outcome, values, within)
    rows = [(economy.periods[now], *what, max(distance, 0.0)) for now, *what, distance in found]
    table = pd.DataFrame(rows, columns=["period", "trader", "good", "about_to", "distance"])
    if economy.firms is not None:
        sales, losses = result.of_firms.sales, result.of_firms.losses
        distances = np.where(sales > 0, sales / (sales.sum() or 1), np.maximum(losses, 0.0))
        now, firm = at = np.nonzero(distances <= within)
        of_firms = {"period": economy.periods[now], "firm": economy.firms.names[firm]}
        changes = {"about_to": np.where(sales[at] > 0, "shut", "open"), "distance": distances[at]}
        parts = [table.assign(firm=""), pd.DataFrame(of_firms | changes).assign(trader="", good="")]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return table if economy.has_periods else table.drop(columns="period")


def _kinks_of_trade(
    economy: Economy, outcome: Outcome, values: Range, within: float
) -> Iterator[_Kink]:
    worths = all_marginals(economy, outcome, values.middle) - values.middle[:, :, None]
    # One who trades nothing starts when the whole range of a token's worth is used up.
    slacks = np.nan_to_num(values.most - values.least, posinf=0)[:, :, None] / 2
    for now, (market, prices, holdings, trades) in enumerate(outcome.by_period(economy.markets)):
        to_buying = np.log(market.buying_prices(prices)) - worths[now] + slacks[now]
        to_selling = worths[now] - np.log(market.selling_prices(prices)) + slacks[now]
        taxed, interior = market.wedges * prices > 0, market.interior[:, None]
        size, none = np.abs(trades) / np.maximum(holdings, market.endowments), holdings == 0
        for change, applies, distances in (
            ("start buying", (trades == 0) & (taxed | none), to_buying),
            ("start selling", (trades == 0) & taxed & (market.spare > 0), to_selling),
            ("stop buying", (trades > 0) & taxed, size),
            ("stop selling", (trades < 0) & taxed, size),
            ("start keeping", (trades < 0) & none & ~interior, -to_selling),
            ("sell out", ~none & ~interior, holdings / market.endowments),
        ):
            for trader, good in np.argwhere(applies & (distances <= within)):
                names = economy.traders[trader], economy.goods[good]
                yield now, *names, change, distances[trader, good]


def _kinks_of_hoards(
    economy: Economy, outcome: Outcome, values: Range, within: float
) -> Iterator[_Kink]:
    """With loans only the total hoard matters, and no trader is named."""
    counts, hoards, able = economy.markets[0].counts, outcome.hoards, economy.lives_on
    issued = np.array([[market.tokens_issued] for market in economy.markets])
    losses: Floats
    if economy.policy.loans:
        names, able = [""], able.max(axis=1, keepdims=True)
        losses, sizes = np.log1p(outcome.interest_rates)[:, None], hoards @ counts[:, None] / issued
    else:
        links, names = Links.of(economy, outcome), economy.traders.tolist()
        later = np.roll(values.least + links.discounting, -1, axis=0)
        later[-1] += 0.0 if links.per_cycle is None else links.per_cycle
        losses, sizes = values.most + links.discounting - later, hoards * counts.sum() / issued
    for change, applies, distances in (
        ("start hoarding", able & (sizes == 0), losses),
        ("stop hoarding", sizes > 0, sizes),
    ):
        for now, trader in np.argwhere(applies & (distances <= within)):
            yield now, names[trader], "", change, distances[now, trader]
