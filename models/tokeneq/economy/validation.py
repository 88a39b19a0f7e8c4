"""What makes a set of numbers an economy, with faults told in economic terms."""

from collections.abc import Iterator, Sequence

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.labelled import Axes, Axis
from tokeneq.economy.market import Market
from tokeneq.economy.policy import Policy
from tokeneq.economy.schema import Field
from tokeneq.economy.utilities.base import Utility
from tokeneq.errors import InputError, suggestion

_MOST_CELLS_NAMED = 20


def table_faults(table: str, values: Floats, axes: Axes) -> Iterator[str]:
    """Entries that are negative, infinite or missing."""
    if values.min() >= 0 and values.max() < np.inf:
        return
    periods, traders, goods = axes
    bad = np.argwhere(~((values >= 0) & (values < np.inf)))
    for period, trader, good in bad[:_MOST_CELLS_NAMED]:
        when = f"period {periods.name(period)!r}, " if periods.size > 1 else ""
        yield (
            f"{table}: {when}trader {traders.name(trader)!r}, good {goods.name(good)!r}: "
            f"{values[period, trader, good]:g} is not a finite number, 0 or more."
        )
    if len(bad) > _MOST_CELLS_NAMED:
        yield f"{table}: {len(bad) - _MOST_CELLS_NAMED:,} more entries have the same fault."


def range_faults(what: str, values: Floats, valid: Flags, rule: str, axis: Axis) -> Iterator[str]:
    """Values that are not finite or break `rule`."""
    bad = ~(valid & np.isfinite(values))
    if bad.any():
        holders = f"{axis.kind} {axis.listed(bad)}"
        yield f"{what} must be {rule}, but is {values[bad][0]:g} for {holders}."


def column_faults(field: Field, values: Floats, axis: Axis) -> Iterator[str]:
    """A number with no default may be left open, as NaN."""
    if field.default is None:
        values = np.where(np.isnan(values), np.finfo(float).max, values)
    return range_faults(field.name, values, ~field.out_of_range(values), field.rule, axis)


def economic_faults(markets: tuple[Market, ...], axes: Axes, can_save: bool) -> Iterator[str]:
    """Numbers that are each in range but do not describe an economy together."""
    periods, traders, goods = axes
    first = markets[0]
    never_alive = ~np.any([market.alive for market in markets], axis=0)
    unbalanced = False
    for place, market in enumerate(markets):
        when = f" in period {periods.name(place)!r}" if len(markets) > 1 else ""
        judged = market.alive | (never_alive & (place == 0))
        if (indifferent := judged & (market.weights @ np.ones(goods.size) == 0)).any():
            yield (
                f"Trader {traders.listed(indifferent)} wants none of the goods on offer{when}, so "
                "has no reason to spend. In the preferences, give a positive weight to a good that "
                "someone owns."
            )
        if market.numeraire is not None and not market.wanted[market.numeraire]:
            yield (
                f"The numeraire {goods.name(market.numeraire)!r} has no price{when}, because "
                "nobody owns it or nobody wants it. Choose a good that is always owned and wanted."
            )
        net, gross = market.counts @ market.transfers, market.counts @ np.abs(market.transfers)
        if abs(net) > 1e-12 * gross and not unbalanced:
            unbalanced, who = True, "" if market.absent is None else f" who are alive{when}"
            yield (
                f"Transfers must sum to zero over all members{who}, but they sum to {net:g}: only "
                "the bank creates or destroys tokens. Add a trader, such as a government, who gets "
                "what the others pay."
            )
    uncounted = first.numeraire is None and not first.tokens_issued and not first.all_wedges.any()
    if uncounted and not unbalanced and any(market.transfers.any() for market in markets):
        yield (
            "Transfers are counted in tokens, and with no tax and no tokens there is no money to "
            "count them in. Name a numeraire good for them in the policy, or set a tax rate and "
            "tokens."
        )
    if (debtors := first.money < 0).any():
        saleable = np.array([market.endowments @ market.wanted > 0 for market in markets])
        # Without loans the first period's tax falls due before anything can be saved.
        able = saleable.any(axis=0) if can_save else saleable[0]
        if (unable := debtors & ~able).any():
            yield (
                f"Trader {traders.listed(unable)} cannot pay the poll tax (a negative transfer) "
                "at any prices: it exceeds the trader's tokens, and the trader owns nothing that "
                "anyone wants."
            )


def numeraire_place(name: str | None, goods: Axis, tokens: Floats) -> int | None:
    if name is None:
        return None
    names = goods.names().tolist()
    if name not in names:
        raise InputError(f"numeraire: there is no good {name!r}." + suggestion(name, names))
    if tokens.any():
        raise InputError(
            f"With tokens, prices are in tokens, so {name!r} cannot be the numeraire. Remove the "
            "numeraire, or set tax_rate and tokens to 0 for Walrasian exchange."
        )
    return names.index(name)


def subsistence_faults(
    families: Sequence[Utility], family_of: Indices, needy: Flags, axes: Axes
) -> Iterator[str]:
    for place, family in enumerate(families):
        if not family.takes_subsistence and (refused := needy & (family_of == place)).any():
            yield (
                f"subsistence: trader {axes[1].listed(refused)} has {family.name} utility, and "
                "only ces, ces-share and cobb-douglas traders can have subsistence quantities. "
                "Set theirs to 0, or write the needs into a CustomUtility, as in log(x - 8)."
            )


def subsidy_faults(markets: tuple[Market, ...], axes: Axes) -> Iterator[str]:
    for good in np.flatnonzero(markets[0].wedges < 0)[:_MOST_CELLS_NAMED].tolist():
        both = np.zeros(axes[1].size, dtype=bool)
        for market in markets:
            needs = 0.0 if market.subsistence is None else market.subsistence[:, good]
            both |= (market.endowments[:, good] > 0) & (market.weights[:, good] + needs > 0)
        if both.any():
            yield (
                f"The good {axes[2].name(good)!r} is subsidised, and trader {axes[1].listed(both)} "
                "both owns and wants it, so could sell it and buy it back at a gain. Subsidise "
                "the firms that make it instead, or make what is owned a good of its own."
            )


def unowned_faults(unowned: Flags, goods: Axis, has_firms: bool) -> Iterator[str]:
    if unowned.any() and has_firms:
        yield (
            f"Traders want the good {goods.listed(unowned)}, which nobody owns and no firm can "
            "make, so it has no price. Give someone some, add a firm, or remove the good."
        )
    elif unowned.any():
        yield (
            f"Nobody owns the good {goods.listed(unowned)}, yet traders want it: there is nothing "
            "to buy, so it has no price. Give someone some, or remove the good."
        )


def time_faults(
    markets: tuple[Market, ...], axes: Axes, policy: Policy, discounts: Floats
) -> Iterator[str]:
    """What lives and an endless horizon require of an economy."""
    periods, traders, _ = axes
    endless = policy.horizon == "endless"
    alive = np.array([market.alive for market in markets])
    if endless and (patient := (discounts >= 1) & alive.all(axis=0)).any():
        yield (
            "With an endless horizon the discount factor of one who never dies must be below 1, "
            f"but that of trader {traders.listed(patient)} is {discounts[patient][0]:g}: utility "
            "over all time would have no finite sum. Set discount in the traders table, to 0.95 "
            "for example."
        )
    if alive.all():
        return
    for period, market in enumerate(markets):
        when = f"in period {periods.name(period)!r}"
        if not alive[period].any():
            yield (
                f"Nobody is alive {when}: every trader's preference weights are 0 then. Remove the "
                "period."
            )
        elif (owners := ~alive[period] & market.endowments.any(axis=1)).any():
            yield (
                f"Trader {traders.listed(owners)} has only preference weights of 0 {when}, and so "
                "counts as not alive then, yet owns goods. Give those goods to someone who is "
                "alive, or give the trader a weight above 0."
            )
        elif not market.tokens_issued and any(other.tokens_issued for other in markets):
            yield (
                f"No tokens are issued {when}, because nobody who is alive then gets any. Every "
                "period needs some, however few."
            )
    before = np.roll(alive, 1, axis=0)
    before[0] &= endless
    if (reborn := (alive & ~before).sum(axis=0) > 1).any():
        yield (
            f"Trader {traders.listed(reborn)} wants nothing for a while and then wants goods "
            "again. A life is one unbroken run of periods: name each life as a trader of its own, "
            "or give the trader a weight above 0 in between."
        )
    if endless and policy.loans:
        yield (
            "Finite lives in an endless horizon can be solved only without loans. Set loans to no, "
            "or write out many generations over a finite horizon."
        )
