"""What each column of the results is called on a page, and how its numbers are shown."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from tokeneq_cli.report.phrases import NO_SHARE, number, share


class Column(NamedTuple):
    heading: str
    show: Callable[[Any], str] = number
    noise: float = 0.0  # values that differ by no more are tied


def share_column(heading: str, signed: bool = False) -> Column:
    return Column(heading, partial(share, signed=signed), NO_SHARE)


_COLUMNS = {
    "walrasian_price": Column("Walrasian price"),
    "price_change": share_column("Against Walrasian", signed=True),
    "share_traded": share_column("Share traded"),
    "walrasian_traded": Column("Walrasian trade"),
    "trade_change": share_column("Against Walrasian", signed=True),
    "endowment": Column("At start"),
    "holding": Column("At end"),
    "final": Column("Left over"),
    "utility_before": Column("At start"),
    "utility_walrasian": Column("Walrasian"),
    "utility_after": Column("At end"),
    "wealth_before": Column("At start"),
    "wealth_walrasian": Column("Walrasian"),
    "wealth_after": Column("At end"),
    "ev_share": share_column("Gain, % of wealth", signed=True),
    "share_gaining": share_column("Share who gain"),
    "share_losing": share_column("Share who lose"),
    "poorest_ev_share": share_column("Poorest tenth", signed=True),
    "richest_ev_share": share_column("Richest tenth", signed=True),
    "interest_rate": share_column("Interest rate"),
    "inflation": share_column("Inflation"),
    "trade_lost": share_column("Trade lost"),
    "price_distortion": share_column("Price distortion"),
    "redistribution": share_column("Redistribution"),
    "welfare_loss": share_column("Welfare loss"),
    "real_volume": Column("Real volume of trade"),
    "first_order": share_column("By itself"),
    "first_order_error": share_column("Its standard error"),
    "total_order": share_column("With interactions"),
    "total_order_error": share_column("Its standard error"),
    "max_residual": Column("Largest residual", "{:.1e}".format),
}


def column_of(name: str) -> Column:
    return _COLUMNS.get(name) or Column(name.replace("_", " ").capitalize())
