"""From the model's parameters to those that a user can change."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy


class Rows(NamedTuple):
    names: list[str]
    values: Floats
    slopes: Floats


def users_parameters(economy: Economy, slopes: dict[str, Floats]) -> Rows:
    names, values, rows = zip(*_groups(economy, slopes), strict=True)
    return Rows([name for some in names for name in some], np.concatenate(values), np.vstack(rows))


def _groups(economy: Economy, slopes: dict[str, Floats]) -> Iterator[Rows]:
    markets, (tokens, transfers) = economy.markets, economy.stated_money
    first = economy.token_path[0]  # the model's money is that of the first period
    if not economy.is_walrasian:
        for kind, values, table, rows in (
            ("tax_rate", markets[0].tax_rates, economy.good_table, slopes["tax_rate"]),
            ("tokens", tokens, economy.trader_table, first * slopes["tokens"]),
        ):
            if (common := table[kind].isna().to_numpy()).any():
                yield Rows([kind], values[common][:1], rows[common].sum(axis=0)[None])
            yield Rows([f"{kind}[{name}]" for name in table.index], values, rows)
    in_kind = economy.is_frictionless and economy.policy.numeraire is not None
    # With finite lives, no one change in the others' transfers balances every period.
    if (in_kind or not economy.is_walrasian) and economy.alive.all():
        own, counts = first * slopes["transfer"], markets[0].counts[:, None]
        others = (own.sum(axis=0) - own) * counts / (counts.sum() - counts)
        yield Rows([f"transfer[{name}]" for name in economy.traders], transfers, own - others)
    if economy.is_dated and not economy.is_walrasian:
        yield Rows(
            ["token_growth"], np.array([economy.policy.token_growth]), slopes["token_growth"]
        )
    if economy.has_periods and not economy.is_walrasian:
        names = [f"token_scale[{name}]" for name in economy.periods]
        yield Rows(names, economy.token_scales, slopes["token_scale"])
    offered = np.array([(market.supply > 0) | (not economy.has_periods) for market in markets])
    endowments = np.array([market.endowments for market in markets])
    held = economy.alive[:, :, None] & offered[:, None]
    yield _cells(economy, "endowment", endowments, held, slopes["endowment"])
    if economy.has_subsistence:  # only what is owned beyond it matters
        needs = np.array([market.subsistence for market in markets])
        yield _cells(economy, "subsistence", needs, needs > 0, -slopes["endowment"])


def _cells(economy: Economy, kind: str, values: Floats, chosen: Flags, slopes: Floats) -> Rows:
    dates = [f",{period}" * economy.has_periods for period in economy.periods]
    traders, goods = economy.traders.tolist(), economy.goods.tolist()
    names = [
        f"{kind}[{traders[i]},{goods[j]}{dates[t]}]" for t, i, j in np.argwhere(chosen).tolist()
    ]
    return Rows(names, values[chosen], slopes[chosen.ravel()])
