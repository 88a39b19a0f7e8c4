"""Fitting firms, so that a tax reaches all that households consume.

The rule `earnings`. A household owns only earnings, worth what it spends, and a firm makes each
good from them, one for one.

A table. Each industry is a firm with the table's column as its inputs, at an activity of 1 and at
prices of 1. Its primary inputs form one nest, and all else is in fixed proportions. Each final use
is a trader with fixed proportions, but for the households, whose tastes are fitted as a survey's
are. A negative input is an output, and a negative final use an endowment.

A bridge. Each of a survey's categories is one more industry, which takes over its share of the
households' purchases of some products. The survey's spending on it is scaled to their sum.

Ownership. Whoever spends the net amount m_i owns primary goods worth m_i. Incomes by source give a
household's composition, as far as each good goes round. What is left is shared in proportion to
what each trader still lacks.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.analysis.calibration.input_output import Accounts, named, with_imports_as_a_row
from tokeneq.analysis.calibration.observation import Assumption, Observation
from tokeneq.analysis.calibration.screening import Alert
from tokeneq.arrays import Floats
from tokeneq.economy.changes import selected
from tokeneq.economy.economy import Economy
from tokeneq.economy.firms import Firms
from tokeneq.economy.names import keyword, spelling_among
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.errors import InputError, listed, suggestion
from tokeneq.formats import counted, percent

EARNINGS, _PRIMARY = "earnings", "primary"
_ON_CLOSURE = Assumption(
    "This is a closed, stylised economy. Imports are a primary good in fixed supply, and exports, "
    "government and investment are traders who buy in fixed proportions. Each final user owns "
    "primary goods worth what it spends, and only households substitute between goods."
)


class Fitted(NamedTuple):
    economy: Economy
    observed: Outcome
    notes: list[str]


def with_earnings(seen: Observation, weights: Floats, needs: Floats) -> Fitted:
    draft, market = seen.draft, seen.market
    if EARNINGS in map(keyword, draft.goods):
        raise InputError(
            "The survey has a good called 'earnings', which is the name of what this rule gives "
            "households to own. Rename it or, if it is income, leave it out with --ignore-column."
        )
    if seen.transfers.any() or (seen.tokens > 0).any():
        raise InputError(
            "Under the rule earnings each household owns just what it spends, so it can have no "
            "transfer and no stated tokens. Leave them out here, and give them to solve."
        )
    costs = market.selling_prices(seen.prices)
    firms = Firms(
        pd.DataFrame({EARNINGS: costs}, draft.goods),
        pd.DataFrame(np.eye(len(costs)), draft.goods, draft.goods),
    )
    endowments = np.pad((seen.holdings @ costs)[:, None], [(0, 0), (len(costs), 0)])
    tokens = seen.holdings @ (costs * market.wedges)
    money: dict[str, Any] = {"tokens": tokens if seen.is_taxed else 0.0, "tax_firms": False}
    settings = _widened(draft, weights, needs, [], [EARNINGS]) | money
    settings["good_tax_rates"][-1] = (
        0.0 if market.taxes_sales or draft.policy.tax_rate is None else np.nan
    )
    settings.update(endowments=endowments, firms=firms)
    economy = Economy(**settings)
    holdings, activities = np.pad(seen.holdings, [(0, 0), (0, 1)]), market.counts @ seen.holdings
    notes: list[str] = [
        Assumption(
            "Each household owns only the good 'earnings', worth what it spends, and firms make "
            "each good from that at a fixed cost. So a tax reaches all consumption, and is passed "
            "on in full. Firms pay no tax."
        )
    ]
    if seen.is_taxed:
        notes.append(Assumption("Each household was given tokens worth the tax that it paid."))
    return Fitted(
        economy, _observed(economy, np.append(seen.prices, 1.0), holdings, activities), notes
    )


def _widened(
    draft: Economy, weights: Floats, needs: Floats, traders: list[str], goods: list[str]
) -> dict[str, Any]:
    """The draft's settings with its fitted tastes, and with these further traders and goods."""
    settings = draft.settings() | {"weights": weights[None], "subsistence": needs[None]}
    settings |= {"endowments": None, "subsistence": needs[None] if needs.any() else None}
    rows, columns = (
        np.append(np.arange(size), np.full(len(new), -1))
        for size, new in zip(draft.shape[1:], (traders, goods), strict=True)
    )
    names = {"traders": [*draft.traders, *traders], "goods": [*draft.goods, *goods]}
    return selected(settings, rows, columns) | names


def _observed(economy: Economy, prices: Floats, holdings: Floats, activities: Floats) -> Outcome:
    market = economy.market
    prices = prices / market.unit(prices) if economy.is_walrasian else prices
    outcome = Outcome.of_one_period(prices, holdings, holdings - market.endowments)
    return replace(outcome, activities=activities[None])


class Bridge(NamedTuple):
    """By category of the survey: its shares of the products, or the primary good that it earns."""

    shares: pd.DataFrame  # rows of the table by categories; NaN where a share is not stated
    sources: dict[str, str]


def bridge_of(rows: Any, categories: pd.Index, accounts: Accounts, households: str) -> Bridge:
    """A column of the survey that stands for a primary input, and is not consumed, is income."""
    if not isinstance(rows, pd.DataFrame) or not {"category", "product"} <= set(rows.columns):
        raise InputError(
            "With a survey and a table, give a bridge: a table with the columns category and "
            "product, and perhaps share, that says which products make up each good of the survey."
        )
    use, stated = accounts.use, rows.get("share", pd.Series(np.nan, rows.index)).astype(float)
    earned = accounts.primary[use.loc[accounts.primary, households] <= 0]
    sources = {
        one: row for one in categories if (row := spelling_among(one, earned, keyword)) in earned
    }
    shares = pd.DataFrame(0.0, use.index, categories)
    for category, product, share in zip(rows["category"], rows["product"], stated, strict=True):
        if (category := spelling_among(str(category), categories, keyword)) not in categories:
            hint = suggestion(category, categories)
            raise InputError(f"The bridge has {category!r}, which is not in the survey.{hint}")
        if share < 0:
            raise InputError(f"In the bridge, the share of {product!r} in {category!r} is below 0.")
        if (row := named(product, use.index, "product")) in earned:
            sources[category] = row
        else:
            shares.loc[row, category] = share
    if (over := shares.sum(axis=1) > 1.01).any():
        raise InputError(
            f"In the bridge, the shares of the product {listed(shares.index[over])} sum to more "
            "than 1. A share is the part of the households' spending on that product which belongs "
            "to the category."
        )
    return Bridge(shares.drop(columns=list(sources)), sources)


def with_categories(
    seen: Observation, accounts: Accounts, bridge: Bridge, households: str
) -> tuple[Observation, Accounts, list[str]]:
    """The scaled survey, the table with an industry for each category, and their names."""
    use, categories = accounts.use.copy(), seen.draft.goods
    totals = pd.Series(seen.market.counts @ seen.holdings, categories)
    shares = bridge.shares[categories]
    unstated = shares.isna() * totals
    rest = (1 - shares.sum(axis=1)).clip(lower=0) / unstated.sum(axis=1)
    shares = shares.fillna(0.0) + unstated.mul(rest, axis=0).fillna(0.0)
    shares = shares.div(shares.sum(axis=1).mask(shares.sum(axis=1) < 0.99, 1.0), axis=0)
    spent = use[households].clip(lower=0)
    flows = shares.mul(spent, axis=0)
    if (lacking := flows.sum() == 0).any():
        raise InputError(
            f"The bridge gives the category {listed(categories[lacking])} no product that the "
            "households buy. Add one or, if that column is not spending, leave it out."
        )
    direct = spent.where(use.index.isin(accounts.primary) & ~shares.any(axis=1), 0.0)
    flows += np.outer(direct, flows.sum() / flows.to_numpy().sum())
    left = (spent - flows.sum(axis=1)).mask(lambda one: one < 1e-9 * spent, 0.0)
    use[households] = left + use[households].clip(upper=0)
    taken = use.index.append(use.columns)
    names = [f"{one} ({households})" if one in taken else one for one in categories]
    use = pd.concat([flows.set_axis(names, axis=1), use], axis=1)
    made = pd.DataFrame(np.diag(flows.sum()), names, names)
    make = pd.concat([made, accounts.make]).fillna(0.0)
    factors = flows.sum() / totals
    notes: list[str] = [
        Alert(
            "The survey's spending on each category was scaled to the table's, by a factor between "
            f"{factors.min():.4g} ({factors.idxmin()!r}) and {factors.max():.4g} "
            f"({factors.idxmax()!r})."
        ),
        Assumption("Firms that only put products together as a category pay no tax on them."),
    ]
    if left.any():
        notes.append(
            Alert(
                f"{percent(left.sum() / spent.sum(), 2)} of the households' spending is in no "
                f"category of the bridge ({listed(left.index[left > 0])}). A trader called "
                f"{households!r} buys that, in fixed proportions."
            )
        )
    scaled = {
        name: getattr(seen, name) * factors.to_numpy() for name in ("holdings", "subsistence")
    }
    return (
        replace(seen, **scaled),
        replace(accounts, use=use, make=make, notes=(*accounts.notes, *notes)),
        names,
    )


def with_table(
    seen: Observation,
    weights: Floats,
    needs: Floats,
    accounts: Accounts,
    households: str,
    categories: list[str],
    incomes: pd.DataFrame,
    elasticity: float,
) -> Fitted:
    """`categories` name the survey's goods. Without any, `seen` is the households' column."""
    own, surveyed = categories or list(seen.draft.goods), seen.draft.shape[1]
    further = accounts.use.index[accounts.use.any(axis=1)].difference(own, sort=False)
    goods = pd.Index([*own, *further], dtype=object)
    use = accounts.use.T.reindex(columns=goods, fill_value=0.0)  # users by goods
    supplied, bought = (-use).clip(lower=0), use.clip(lower=0)
    others = accounts.final_uses.drop([] if categories else [households])
    others = others[bought.loc[others].any(axis=1)]
    if len(twice := others.intersection(seen.draft.traders)):
        raise InputError(f"{listed(twice)} names both a household and a final use. Rename one.")
    industries = accounts.make.index[accounts.make.any(axis=1)]
    inputs, is_primary = bought.loc[industries].to_numpy(), goods.isin(accounts.primary)
    outputs = (
        accounts.make.reindex(industries, columns=goods, fill_value=0.0) + supplied.loc[industries]
    )
    exempt = np.where(industries.isin(categories)[:, None] & (inputs > 0), 0.0, np.nan)
    firms = Firms(inputs, outputs.to_numpy(), input_tax_rates=exempt, names=industries)

    counts = np.append(seen.market.counts, np.ones(len(others)))
    holdings = np.vstack([np.pad(seen.holdings, [(0, 0), (0, len(further))]), bought.loc[others]])
    spending, claims = holdings.sum(axis=1), np.zeros(holdings.shape)
    supply = supplied.loc[accounts.final_uses].sum().to_numpy()
    supply = supply + is_primary * use.sum().to_numpy()
    if (short := is_primary & (supply <= 0)).any():
        raise InputError(f"The row {listed(goods[short])} sums to 0 or less, so nobody can own it.")
    shares = spending[:surveyed] / (seen.market.counts @ spending[:surveyed])
    claims[:surveyed] = np.outer(shares, supplied.loc[households])
    claims[surveyed:] = supplied.loc[others].to_numpy() * (others != households)[:, None]
    claims *= np.minimum(spending / (claims.sum(axis=1) + 1e-300), 1.0)[:, None]
    settings = _widened(seen.draft, weights, needs, list(others), list(further))
    earned = incomes.reindex(settings["traders"], fill_value=0.0).to_numpy(float)
    earned = earned / (earned.sum(axis=1, keepdims=True) + 1e-300)
    claims[:, goods.get_indexer(incomes.columns)] += (
        earned * (spending - claims.sum(axis=1))[:, None]
    )

    settings["weights"][0, surveyed:] = holdings[surveyed:] / spending[surveyed:, None]
    settings["utility"] = [*seen.draft.trader_table["utility"], *["leontief"] * len(others)]
    sizes = np.full(surveyed, np.nan) if seen.draft.sizes is None else seen.draft.sizes
    settings["size"] = np.append(sizes, np.zeros(len(others)))  # so that deciles leave them out
    settings["firm_nest"] = dict.fromkeys(goods[is_primary], _PRIMARY)
    settings.update(endowments=_shared(claims, spending, counts, supply), goods=goods)
    settings.update(firms=firms, firm_nests={_PRIMARY: elasticity})
    economy = Economy(**settings)
    size = counted(len(industries) - len(categories), "industry", "industries")
    notes = [
        *accounts.notes,
        f"The table has {size}. Its primary goods are {listed(goods[is_primary], 8)}.",
        _ON_CLOSURE,
        Assumption(
            "Firms use products in fixed proportions. The elasticity of substitution between their "
            f"primary inputs is {elasticity:g}; choose another with --primary-elasticity."
        ),
    ]
    if len(incomes.columns):
        notes.append(
            Assumption(
                f"Households own {listed(incomes.columns)} in the proportions of their incomes, as "
                "far as the table has enough."
            )
        )
    prices, activities = np.ones(len(goods)), np.ones(len(industries))
    return Fitted(economy, _observed(economy, prices, holdings, activities), notes)


def _shared(claims: Floats, wealth: Floats, counts: Floats, supply: Floats) -> Floats:
    """Endowments that are worth each trader's `wealth`, and sum to the `supply`."""
    claimed = counts @ claims
    claims *= np.minimum(supply / (claimed + 1e-300), 1.0)
    left = np.where(supply - claimed > 1e-12 * supply, supply - claimed, 0.0)
    lacking = wealth - claims.sum(axis=1)
    lacking[lacking < 1e-12 * wealth] = 0.0
    claims[:, left > 0] += np.outer(lacking, left[left > 0] / left.sum())
    claims.flags.writeable = False  # so that the economy need not copy it
    return claims


def household_column(accounts: Accounts, households: str) -> tuple[pd.DataFrame, Accounts]:
    """The households' purchases as a survey of one, once imports are a row."""
    accounts = with_imports_as_a_row(accounts)
    spent = accounts.use[households]
    return spent[spent > 0].to_frame().T, accounts
