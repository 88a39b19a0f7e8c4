"""What the names on a frame's axes say about its meaning."""

import warnings

import pandas as pd

from tokeneq.economy.period_order import time_order
from tokeneq.economy.vocabulary import kind_of
from tokeneq.errors import InputNote, listed

_NOT_GOODS = {"count", "tokens", "transfer", "elasticity", "discount", "period", "year"}


def _kind(name: object) -> str | None:
    return kind_of(name) if isinstance(name, str) else None


def traders_down(frame: pd.DataFrame) -> pd.DataFrame:
    """Turned round if both axes are named so, as `pivot(index="good", columns="trader")` does."""
    is_turned = _kind(frame.index.name) == "good" and _kind(frame.columns.name) == "trader"
    return frame.T if is_turned else frame


def level_of_periods(index: pd.Index) -> int:
    """The first of two levels, unless their names say otherwise."""
    first, second = map(_kind, index.names)
    by_words = first != "period" and (second == "period" or (first == "trader" and not second))
    return int(index.names[1] == "period" or by_words)


def note_doubts(endowments: pd.DataFrame, periods: pd.Index | None) -> None:
    """A frame keeps its order and its columns, since other arguments may go by position."""
    frame, notes = traders_down(endowments), []
    if frame.index.name == "good":
        notes.append("the rows are read as traders. If they are goods, pass the frame's `.T`.")
    if odd := [name for name in frame.columns if str(name).casefold() in _NOT_GOODS]:
        notes.append(
            f"every column is read as a good, even {listed(odd)}. Settings are arguments of "
            "Economy, and periods are a level of the index."
        )
    places = None if periods is None else time_order(periods.tolist()).places
    if periods is not None and places is not None and places != sorted(places):
        notes.append(
            f"the periods run as the frame lists them, {listed(periods)}, which is not time "
            f"order. For time order, list them as {listed(periods[places])}."
        )
    for note in notes:
        warnings.warn(f"endowments: {note}", InputNote, stacklevel=5)
