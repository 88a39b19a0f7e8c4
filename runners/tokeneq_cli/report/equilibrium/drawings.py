"""Which figures an equilibrium's page has. They need the economy, so a saved result has none."""

from collections.abc import Iterator
from functools import partial

from tokeneq import plots
from tokeneq_cli.report.blocks import Drawing
from tokeneq_cli.report.equilibrium.facts import Facts

_DECILES = 10


def of_incidence(facts: Facts) -> Iterator[Drawing]:
    if (comparison := facts.comparison) is None:
        return
    incidence = comparison.incidence
    if not incidence.by_trader["ev_share"].fillna(0).any():
        return
    shown = {"traders": "The traders who gain and lose the greatest share of their wealth."}
    if len(incidence.by_trader) >= _DECILES:  # or the deciles only repeat the traders
        shown["deciles"] = "Each tenth of the members, by wealth, taken together."
    if len(incidence.by_group):
        shown["groups"] = "The members of each group, taken together."
    for panel, caption in shown.items():
        yield caption, partial(plots.incidence_figure, comparison, show=panel)


def of_prices(facts: Facts) -> Iterator[Drawing]:
    if facts.comparison is not None:
        caption = "How far each price lies from its Walrasian price, at the same price level."
        yield caption, partial(plots.price_comparison, facts.comparison)
    if (result := facts.result) is not None and result.economy.shape[::2] == (1, 2):
        caption = "The prices at which each market clears. At the equilibrium, all of them do."
        yield caption, partial(plots.clearing_curves, result)


def of_trade(facts: Facts) -> Iterator[Drawing]:
    if (result := facts.result) is None:
        return
    yield "Whether each trader buys, sells or keeps each good.", partial(plots.trade_map, result)
    if result.economy.shape[::2] == (1, 2):
        caption = "Each trader's move from what they own to what they end with."
        yield caption, partial(plots.moves, result)
    if result.economy.shape == (1, 2, 2):
        caption = "The equilibrium in the Edgeworth box."
        yield caption, partial(plots.edgeworth_solution, result.economy, result)


def of_money(facts: Facts) -> Iterator[Drawing]:
    if (result := facts.result) is not None and facts.period_count > 1 and facts.has_tokens:
        yield "Tokens and the price level, period by period.", partial(plots.period_paths, result)
