"""Where a path begins: a dealer so large that prices stay at a guess, and rough choices at them."""

from dataclasses import replace

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.reduced.point import Prices
from tokeneq.solvers.reduced.rounded.equations import Errors, RoundedEconomy
from tokeneq.solvers.reduced.rounded.layout import Layout, Unknowns
from tokeneq.solvers.reduced.rounded.slopes import Sloped

_FIRST_SIZE = 9.0  # log of the dealer's


def anchored(layout: Layout, prices: Prices, blur: float) -> tuple[RoundedEconomy, Floats]:
    """An economy and a solution of it. Its errors are allowed for, and shrink with the dealer."""
    scales = np.zeros(layout.size)
    anchor = layout.split(scales)
    anchor.prices[:] = np.column_stack([prices.goods, prices.tokens]) * layout.traded
    wealth = (layout.owned * np.exp(anchor.prices)).sum(axis=2) + 1e-300
    linked = layout.own_hoards or len(layout.budgets) < wealth.shape[1]
    usual = wealth.mean(axis=1, keepdims=True) * np.ones_like(wealth) if linked else wealth
    markups = layout.log_markups * np.where(layout.two_sided, 0.5, 1.0)
    valuations = Sloped(anchor.prices[:, :-1] + markups, np.zeros((*layout.shape, 1)))
    costs = layout.tastes.log_prices(valuations)
    _set_scales(layout, anchor, costs, usual)
    at = scales.copy()
    _set_choices(layout, layout.split(at), costs, wealth, usual)
    at[-1], economy = _FIRST_SIZE, RoundedEconomy(layout, anchor, blur)
    push = Errors._make(errors * np.exp(-_FIRST_SIZE) for errors in economy.place(at).errors)
    return replace(economy, push=push), at


def _log_demands(layout: Layout, costs: Sloped) -> Floats:
    """For a unit of each perfect substitute, or else when a unit of value has a utility of 1."""
    return costs.mapped(layout.tastes.price_effects).value + layout.log_units


def _set_scales(layout: Layout, anchor: Unknowns, costs: Sloped, usual: Floats) -> None:
    """What a trader could afford, but no more than there is."""
    tastes, available = layout.tastes, np.log(layout.supply / layout.counts[:, None, None])
    room = np.where(layout.wanted, available[..., :-1] - _log_demands(layout, costs), np.inf)
    most = np.where(tastes.part_of > 0, room[..., None], np.inf).min(axis=2)
    outlays = np.log(usual / np.maximum(layout.offered.sum(axis=2), 1))[..., None]
    anchor.choices[:] = (
        np.minimum(outlays - costs.mapped(tastes.choices).value, most) * layout.offered
    )
    if layout.own_hoards:
        anchor.hoards[:] = np.minimum(np.log(usual), available[..., -1]) * layout.saves
    anchor.common_hoards[:] = np.log(layout.supply[: layout.common_hoards, -1])


def _set_choices(
    layout: Layout, now: Unknowns, costs: Sloped, wealth: Floats, usual: Floats
) -> None:
    tastes, buying_prices = layout.tastes, now.prices[:, :-1] + layout.log_markups

    def log_spending(demands: Floats) -> Floats:
        values = np.where(layout.wanted, demands + buying_prices, -np.inf)
        spending: Floats = np.logaddexp.reduce(values, axis=2)
        return spending

    demands = _log_demands(layout, costs) + (tastes.part_of @ now.choices[..., None])[..., 0]
    per_token = layout.log_utilities - costs.mapped(tastes.choices).value
    best_buy = per_token.max(axis=2, where=layout.offered, initial=-np.inf) + 0.1
    balanced = (log_spending(demands) - np.log(np.maximum(usual, wealth))) / layout.money_effects[
        ..., 0
    ]
    values = np.where(layout.offered.any(axis=2), best_buy, balanced)
    values[~layout.wanted.any(axis=2)] = -np.inf
    if layout.own_hoards:
        values = np.maximum.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    elif len(layout.budgets) == 1:
        values = values.max(axis=1, keepdims=True)
    now.money_values[:] = np.where(np.isfinite(values), values, 0.0)
    demands -= layout.money_effects * (now.money_values @ layout.budgets)[..., None]
    if layout.own_hoards:  # an allowance for overspending would act as interest on a hoard
        means = np.maximum(wealth, 0.1 * np.roll(wealth, 1, axis=1)) + 1e-6 * usual
        cuts = np.minimum(np.log(0.7 * means) - log_spending(demands), 0.0)[..., None]
        demands += cuts
        now.choices[:] += cuts * layout.offered
        now.hoards[:] = np.minimum(now.hoards - 1, np.log(0.2 * means)) * layout.saves
    positions = demands - layout.log_spare + layout.two_sided * layout.log_markups / 2
    now.positions[:] = np.where(layout.wanted, positions, 0.0)
    now.common_hoards[:] -= 1
