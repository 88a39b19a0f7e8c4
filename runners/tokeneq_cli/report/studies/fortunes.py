"""Who gains and who loses across the points of a study or a trace."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq_cli.report.blocks import Finding, Table
from tokeneq_cli.report.columns import Column, share_column
from tokeneq_cli.report.equilibrium.incidence import decile_name
from tokeneq_cli.report.phrases import NO_SHARE, holders, named, sentences, share, some_of, verb
from tokeneq_cli.report.studies.points import Points
from tokeneq_cli.report.tables import MOST_ROWS, table

_MOST_TOLD = 2  # of those who gain at some points and lose at others
_COLUMNS = {
    "gains": Column("Gains"),
    "losses": Column("Losses"),
    "worst": share_column("Worst", signed=True),
    "worst_at": Column("Worst at"),
    "best": share_column("Best", signed=True),
    "best_at": Column("Best at"),
}


class Fortunes(NamedTuple):
    """Both tables have a row for each trader, group or decile, and a column for each point."""

    shares: pd.DataFrame  # of wealth
    signs: pd.DataFrame  # known even for someone who has no wealth

    @classmethod
    def of(cls, points: Points, long: pd.DataFrame, who: str) -> "Fortunes":
        lives = long.groupby([who, points.kind], sort=False)
        amounts = lives["equivalent_variation"]
        variations = amounts.sum().where(amounts.count() == amounts.size())
        shares = lives["ev_share"].first().astype(float)
        size = variations.abs().groupby(points.kind).transform("max")
        of_amounts = _signs(variations / size.clip(lower=1))
        signs = _signs(shares).fillna(of_amounts)
        rows = variations.index.unique(who)
        solved = points.table.index[points.table["price_level"].notna()]
        wide = (values.unstack(points.kind) for values in (shares, signs))
        return cls(*(one.reindex(index=rows, columns=solved).astype(float) for one in wide))

    @property
    def is_idle(self) -> bool:
        return not (self.signs.abs() > 0).any(axis=None)


def _signs(shares: "pd.Series[float]") -> "pd.Series[float]":
    return pd.Series(np.sign(shares) * (shares.abs() > NO_SHARE), dtype=float)


def findings(
    points: Points, traders: Fortunes, groups: Fortunes, deciles: Fortunes
) -> Iterator[Finding]:
    if traders.is_idle:
        return
    # In different economies, one name is not one trader.
    sides = () if points.mixes_economies else _sides(points, traders)
    yield Finding("Who gains and loses", sentences(*sides, *_records(points, traders)))
    if not groups.is_idle:
        sides = () if points.mixes_economies else _sides(points, groups)
        yield Finding("By group", sentences(*sides) or sentences(*_records(points, groups)))
    if not deciles.is_idle:
        yield Finding("Rich and poor", _on_rich_and_poor(points, deciles.shares))


def _always(known: pd.DataFrame) -> str:
    return "wherever that is known" if known.isna().any(axis=None) else "throughout"


def _sides(points: Points, fortunes: Fortunes) -> Iterator[str]:
    signs = fortunes.signs
    gains, losses, known = (test.sum(axis=1) for test in (signs > 0, signs < 0, signs.notna()))
    always = _always(signs)
    for chosen, plural, singular in (
        ((gains == known) & (gains > 0), f"gain {always}", f"gains {always}"),
        ((losses == known) & (losses > 0), f"lose {always}", f"loses {always}"),
        ((gains < known) & (gains > 0) & (losses == 0), *_at_times("gain", "lose")),
        ((losses < known) & (losses > 0) & (gains == 0), *_at_times("lose", "gain")),
    ):
        if len(names := signs.index[chosen]):
            yield f"{some_of(names)} {verb(names, plural, singular)}."
    torn = signs.index[(gains > 0) & (losses > 0)]
    if len(torn) > _MOST_TOLD:
        yield f"{some_of(torn)} gain at some points and lose at others."
        return
    for name in torn:
        own = signs.loc[name]
        up, down = (points.region(own.index[own == side]) for side in (1, -1))
        yield f"{named(name)} gains {up}, and loses {down}."


def _at_times(does: str, never: str) -> tuple[str, str]:
    return f"{does} at some points and never {never}", f"{does}s at some points and never {never}s"


def _records(points: Points, fortunes: Fortunes) -> Iterator[str]:
    for side, what in ((1, "gain"), (-1, "loss")):
        shares = side * fortunes.shares
        if (most := (best := shares.max(axis=1).dropna()).max()) > NO_SHARE:
            who = holders(best, most, NO_SHARE)
            where = points.at(holders(shares.loc[who[0]].dropna(), most, NO_SHARE))
            tied = f". It is matched by {some_of(who[1:])}" if len(who) > 1 else ""
            yield (
                f"The largest {what}, as a share of wealth, is {share(most)}: for {named(who[0])} "
                f"{where}{tied}."
            )


def _on_rich_and_poor(points: Points, shares: pd.DataFrame) -> str:
    signs, parts = _signs(shares.T[1] - shares.T[10]).dropna(), list[str]()
    ways = {1: "better than", -1: "worse than", 0: "the same as"}
    for sign, way in ways.items():
        if (chosen := signs == sign).any():
            where = (
                _always(shares.loc[[1, 10]]) if chosen.all() else points.region(signs.index[chosen])
            )
            who = "it" if parts else "as a share of its wealth, the poorest tenth"
            parts.append(f"{who} fares {way} the richest {where}.")
    return sentences(*parts)


def tables(
    points: Points, traders: Fortunes, groups: Fortunes, deciles: Fortunes
) -> list[Table | None]:
    if points.mixes_economies:
        return []
    return [
        _table("By trader", points, traders),
        _table("By group", points, groups),
        _table("By decile of wealth", points, deciles, decile_name),
    ]


def _table(
    title: str, points: Points, fortunes: Fortunes, rename: Callable[[Any], str] | None = None
) -> Table | None:
    if fortunes.is_idle:
        return None
    shares, signs = fortunes
    frame = pd.DataFrame({"gains": (signs > 0).sum(axis=1), "losses": (signs < 0).sum(axis=1)})
    shown = shares.head(MOST_ROWS).dropna(how="all")
    for name, side in (("worst", -1), ("best", 1)):
        frame[name] = side * (side * shares).max(axis=1)
        frame[f"{name}_at"] = (
            (side * shown).idxmax(axis=1).map(points.place) if len(shown) else None
        )
    if rename is not None:
        frame = frame.rename(index=rename)
    remark = (
        f"The number of {points.kind}s with a gain and with a loss, and the worst and best outcome "
        f"as a share of wealth. Of {points.kind}s that tie, one is given."
    )
    return table(title, frame, remark, own=_COLUMNS)
