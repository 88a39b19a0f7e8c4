"""Who gains and who loses: by name, by wealth decile and by group."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.analysis.incidence.findings import findings_on, notes_on
from tokeneq.analysis.incidence.population import OF_A_CLASS, Population
from tokeneq.analysis.incidence.ranking import leaders
from tokeneq.arrays import Floats
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.errors import InputError

SHARES = ("share_gaining", "share_losing", "poorest_ev_share", "richest_ev_share")
NAMES = ("chief_winner", "chief_loser")


class Incidence:
    """Who gains and who loses against Walrasian exchange. `compare(result).incidence` makes it.

    `wealth` is the value of a member's endowments over a whole life, and `equivalent_variation`
    the gift that would make Walrasian exchange just as good as the result. Both are per member, at
    Walrasian prices scaled so that the average unit of goods costs 1. `ev_share` is the second
    over the first, so -0.02 is a loss worth 2% of wealth. It is NaN for one who has no wealth.
    A gain or loss of at most 1e-7 of wealth is rounding, and is given as 0.

    Examples:
        >>> import tokeneq
        >>> incidence = tokeneq.compare(tokeneq.solve(tokeneq.example("paper/tokens"))).incidence
        >>> incidence.losers()["ev_share"].round(4).to_dict()
        {'C': -0.0342, 'A': -0.0108}
    """

    def __init__(self, population: Population, gains: Floats) -> None:
        self.population, self.gains = population, population.without_noise(gains)

    @cached_property
    def figures(self) -> dict[str, Floats]:
        # The numbers of `by_decile` and `by_group`, for studies, to which frames are too slow.
        return {kind: self.population.table(kind, self.gains) for kind in self.population.classes}

    @property
    def by_trader(self) -> pd.DataFrame:
        """`group` if there are any, `members`, `wealth`, `equivalent_variation` and `ev_share`."""
        return self._rows(slice(None))

    @property
    def by_decile(self) -> pd.DataFrame:
        """Tenths of the members, from the poorest (1) to the richest (10).

        The columns are `members`, the means `wealth` and `equivalent_variation`, their ratio
        `ev_share`, and the `share_gaining` and `share_losing` of the members. Those who have no
        wealth, such as a government, are in no tenth, and have a row 0 to themselves.
        """
        return self._classes("decile", np.int64)

    @property
    def by_group(self) -> pd.DataFrame:
        """The same columns by the traders' `group`, ending with `(no group)` for any without one.

        It has no rows if no trader has a group.
        """
        return self._classes("group", object)

    def winners(self, most: int = 5) -> pd.DataFrame:
        """The traders who gain the greatest share of their wealth, after any who gain with none.

        Args:
            most: The greatest number of traders to list.

        Returns:
            Their rows of `by_trader`, and a `rank`. Traders who tie share a rank, and are listed
                by name. There are no rows if nobody gains.
        """
        return self._leading(self.gains, most)

    def losers(self, most: int = 5) -> pd.DataFrame:
        """The traders who lose the greatest share of their wealth, listed as `winners` are.

        Args:
            most: The greatest number of traders to list.
        """
        return self._leading(-self.gains, most)

    @property
    def headlines(self) -> dict[str, Any]:
        """The figures that a study gives for each scenario.

        They are the `share_gaining` and `share_losing` of all members, the `poorest_ev_share` and
        `richest_ev_share` of deciles 1 and 10, and the names `chief_winner` and `chief_loser`,
        which are None if there is no such trader.
        """
        population, gains = self.population, self.gains
        shares = [side.sum() / population.counts.sum() for side in population.sides(gains)]
        deciles = self.figures["decile"][OF_A_CLASS.index("ev_share")]
        headlines: dict[str, Any] = dict(
            zip(SHARES, map(float, (*shares, deciles[-10], deciles[-1])), strict=True)
        )
        for heading, signed in zip(NAMES, (gains, -gains), strict=True):
            first = leaders(population, signed, 1).places
            headlines[heading] = population.economy.name_of("trader", first[0]) if first else None
        return headlines

    @property
    def findings(self) -> list[str]:
        """The same in sentences, with the groups that fare best and worst."""
        return list(findings_on(self))

    @property
    def notes(self) -> list[str]:
        """What a reader must know before quoting the tables."""
        return list(notes_on(self))

    def _rows(self, places: Any) -> pd.DataFrame:
        population, economy = self.population, self.population.economy
        columns = population.counts, population.wealth, self.gains, population.shares_of(self.gains)
        cells = {name: column[places] for name, column in zip(OF_A_CLASS, columns, strict=False)}
        table = pd.DataFrame(cells, economy.traders[places], copy=True)
        if (groups := economy.groups) is not None:
            table.insert(0, "group", groups.iloc[places])
        return table

    def _classes(self, kind: str, labelled_by: Any) -> pd.DataFrame:
        labels = pd.Index(self.population.classes[kind].labels, labelled_by, name=kind)
        return pd.DataFrame(self.figures[kind].T, labels, list(OF_A_CLASS), copy=True)

    def _leading(self, gains: Floats, most: int) -> pd.DataFrame:
        if not isinstance(most, Integral) or most < 1:
            raise InputError(f"most is a number of traders, 1 or more, and cannot be {most!r}.")
        found = leaders(self.population, gains, int(most))
        return self._rows(found.places).assign(rank=np.array(found.ranks, np.int64))

    def __repr__(self) -> str:
        return "\n".join([*self.findings, *self.notes])

    def _repr_html_(self) -> str:
        tables = {
            "Chief winners": self.winners(),
            "Chief losers": self.losers(),
            "By wealth decile, from the poorest": self.by_decile,
            "By group": self.by_group,
        }
        shown = {title: table for title, table in tables.items() if len(table)}
        return html_tables("Who gains and who loses", shown, [*self.findings, *self.notes])
