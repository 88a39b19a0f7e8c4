"""Incidence: who gains and who loses, by name, by wealth decile and by group.

A member of type i has wealth w_i and the equivalent variation e_i (see `welfare`), and the type has
n_i members. A class c (a decile or a group) takes the share s_ic of those members, and its gain as
a share of its wealth is

    ev_share_c = Σ_i s_ic n_i e_i / Σ_i s_ic n_i w_i.

Deciles are tenths of the members, so one type may fall in several. If members are households of h_i
people, deciles are tenths of the people, ranked by w_i / h_i^θ, where θ is the equivalence
elasticity.
"""

import heapq
import math
import re
from collections.abc import Iterator
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.analysis.baselines import WALRASIAN
from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.errors import InputError, listed
from tokeneq.formats import counted, percent
from tokeneq.measures import CHIEF_TRADERS, INCIDENCE_SHARES, OF_A_CLASS

NO_WEALTH = 0  # in place of a decile
DECILE_NAMES = {NO_WEALTH: "0 (apart)", 1: "1 (poorest)", 10: "10 (richest)"}
ON_DECILES = "deciles"  # the topic of the finding, and of the note, that go with the deciles
MOST_TRADERS_NAMED = 200  # more are spoken of by shares and groups, as a survey's households are
FEWEST_FOR_DECILES = 10  # types of trader; with fewer, the deciles only repeat them
_DECILES = 10
_SAME_WEALTH = 1e-9  # numbers that differ by a smaller share do so only by rounding
# The check allows residuals of 1e-8, so a gain below this share of wealth may be only rounding.
_NOISE = 1e-7
_TIE = 1e-8  # shares of wealth that differ by less are equal, as far as the check can tell
WITHOUT_WEALTH = (
    "Tokens and transfers do not count as wealth, so their gain cannot be given as a share of it. "
    "They are shown apart, as decile 0. The ten deciles, even the poorest, cover only the others."
)


class _Classes(NamedTuple):
    """Traders who must be treated alike form a pool, and each pool is shared among classes."""

    labels: list[Any]
    pool_of: Indices  # by trader
    # A row for each part of a pool: the pool, the class that it goes to, and its share of the pool.
    pools: Indices
    classes: Indices
    shares: Floats

    def total(self, values: Floats) -> Floats:
        """By class, the sum of what each trader's members have in all. NaN if any of it is."""
        parts = self.shares * np.bincount(self.pool_of, values)[self.pools]
        return np.asarray(np.bincount(self.classes, parts, len(self.labels)), dtype=float)


class Population:
    """It does not depend on the tax or the tokens, so a sweep of those needs only one."""

    def __init__(self, economy: Economy, counts: Floats, wealth: Floats, ranked_by: Floats) -> None:
        self.economy, self.wealth, self.counts = economy, wealth, counts
        sizes = 1.0 if economy.sizes is None else economy.sizes.fillna(1.0).to_numpy()
        sizes = sizes if (sizes * ranked_by).any() else 1.0
        self.has_people: Flags = np.broadcast_to(sizes, counts.shape) > 0
        adults = np.where(self.has_people, sizes**economy.policy.equivalence_elasticity, np.inf)
        self.classes = {
            "decile": _deciles_of(ranked_by / adults, counts * sizes),
            "group": _all_groups(economy),
        }
        self._divisors = np.where(wealth > 0, wealth, np.nan)
        mean = self.counts @ wealth / self.counts.sum()
        self._noise = _NOISE * np.where(wealth > 0, wealth, mean)
        self._sizes = {
            kind: _totals(classes, self.counts, self.counts * wealth)
            for kind, classes in self.classes.items()
        }

    def without_noise(self, gains: Floats) -> Floats:
        return np.where(np.abs(gains) <= self._noise, 0.0, gains)

    def shares_of(self, gains: Floats) -> Floats:
        """Of each trader's wealth. NaN for one who has none."""
        return gains / self._divisors

    def sides(self, gains: Floats) -> tuple[Floats, Floats]:
        """By trader, the number of members who gain, and who lose. NaN if the gain is unknown."""
        signs = np.sign(gains)
        return self.counts * np.maximum(signs, 0.0), self.counts * np.maximum(0.0 - signs, 0.0)

    def table(self, kind: str, gains: Floats) -> Floats:
        """The figures `OF_A_CLASS`, by decile or group."""
        members, wealth = self._sizes[kind]
        gain, gaining, losing = _totals(self.classes[kind], self.counts * gains, *self.sides(gains))
        gain[np.abs(gain) <= _NOISE * wealth] = 0.0  # gains and losses that cancel
        share = gain / np.where(wealth > 0, wealth, np.nan)
        means = wealth / members, gain / members
        return np.array([members, *means, share, gaining / members, losing / members])


class Incidence:
    """Who gains and who loses against a baseline. `compare(result).incidence` makes it.

    `wealth` is the value of a member's endowments over a whole life, and `equivalent_variation`
    the gift that would make the baseline just as good as the result. Both are per member, at
    its prices, scaled so that the average unit of goods costs 1. `ev_share` is the second
    over the first, so -0.02 is a loss worth 2% of wealth. It is NaN for one who has no wealth.
    A gain or loss of at most 1e-7 of wealth is rounding, and is given as 0.

    Types of equal wealth are shared in proportion among their deciles, so the order of rows never
    matters. A trader born later is ranked by wealth at birth, or every late generation would seem
    poor. Groups stand in the order in which they appear, or in numerical order, and count the gains
    of those without wealth. Traders within 1e-8 of each other share a rank. Any sum that covers an
    equivalent variation which was not found is blank.

    Examples:
        >>> import tokeneq
        >>> incidence = tokeneq.compare(tokeneq.solve(tokeneq.example("paper/tokens"))).incidence
        >>> incidence.losers()["ev_share"].round(4).to_dict()
        {'C': -0.0342, 'A': -0.0108}
    """

    def __init__(self, population: Population, gains: Floats, against: str = WALRASIAN) -> None:
        self.population, self.gains = population, population.without_noise(gains)
        self.against = against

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
        wealth, such as a government, are in no tenth, and have a row 0 to themselves. With
        household sizes the tenths are of people, so their numbers of `members` differ.
        """
        return self._classes("decile", np.int64)

    @property
    def by_group(self) -> pd.DataFrame:
        """The same columns by the traders' `group`, ending with `(no group)` for any without one.

        The rows of any further groupings follow, named as in `region: North`. There are no rows if
        no trader has a group.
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
        figures = map(float, (*shares, deciles[-_DECILES], deciles[-1]))
        headlines: dict[str, Any] = dict(zip(INCIDENCE_SHARES, figures, strict=True))
        for heading, signed in zip(CHIEF_TRADERS, (gains, -gains), strict=True):
            first = _leaders(population, signed, 1).traders
            headlines[heading] = population.economy.name_of("trader", first[0]) if first else None
        return headlines

    @property
    def findings(self) -> list[str]:
        """The same in sentences, with the groups that fare best and worst."""
        return list(self.findings_by_topic.values())

    @property
    def notes(self) -> list[str]:
        """What a reader must know before quoting the tables."""
        return list(self.notes_by_topic.values())

    @property
    def findings_by_topic(self) -> dict[str, str]:
        return dict(_findings(self))

    @property
    def notes_by_topic(self) -> dict[str, str]:
        return dict(_notes(self))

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
        found = _leaders(self.population, gains, int(most))
        return self._rows(found.traders).assign(rank=np.array(found.ranks, np.int64))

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


def _deciles_of(wealth: Floats, counts: Floats) -> _Classes:
    """Tenths of the members who have wealth, after a class of those who have none, if any do.

    Equally wealthy traders are pooled, so that no order among them decides who is the poorer.
    """
    order = np.argsort(wealth)
    ranked = wealth[order]
    pool_of = np.empty(len(wealth), np.intp)
    pool_of[order] = np.append(0, np.cumsum(np.diff(ranked) > _SAME_WEALTH * ranked[1:]))
    first = int(ranked[0] <= 0)  # the first pool with wealth, and the place of the first decile
    sizes = np.bincount(pool_of, counts)[first:]
    ends = np.cumsum(sizes)
    cuts = ends[-1] * np.arange(1, _DECILES) / _DECILES
    # Each cut goes through one pool, and leaves a share of it below. Shares are then exactly 1
    # for all other pools, however small they are beside the rest.
    cut_pools = np.searchsorted(ends, cuts)
    below = 1 - (ends[cut_pools] - cuts) / sizes[cut_pools]
    below = np.where(np.abs(below - below.round()) < _SAME_WEALTH, below.round(), below)
    pools = np.insert(np.arange(len(sizes)), cut_pools, cut_pools)
    is_cut = np.insert(np.zeros(len(sizes), dtype=bool), cut_pools, True)
    reached = np.insert(np.ones(len(sizes)), cut_pools, below)
    shares = reached - np.append(0.0, (reached * is_cut)[:-1])
    places, some = np.cumsum(is_cut) - is_cut, shares > 0
    return _Classes(
        [NO_WEALTH] * first + list(range(1, _DECILES + 1)),
        pool_of,
        np.append(np.zeros(first, np.intp), pools[some] + first),
        np.append(np.zeros(first, np.intp), places[some] + first),
        np.append(np.ones(first), shares[some]),
    )


def _all_groups(economy: Economy) -> _Classes:
    """A pool has the traders who share every group, and all of it goes to each of those."""
    columns = {} if economy.groups is None else {"": economy.groups}
    columns |= {f"{name}: ": column for name, column in economy.groupings.items()}
    labels, places = list[str](), [np.zeros((0, economy.shape[1]), np.intp)]
    for prefix, column in columns.items():
        own, place_of = _groups_of(column)
        places.append(place_of[None] + len(labels))
        labels += [prefix + label for label in own]
    if not labels:
        nothing = np.zeros(0, np.intp)
        return _Classes([], nothing, nothing, nothing, np.zeros(0))
    classes, pool_of = np.unique(np.vstack(places), axis=1, return_inverse=True)
    pools = np.tile(np.arange(classes.shape[1]), len(classes))
    return _Classes(labels, pool_of.ravel(), pools, classes.ravel(), np.ones(classes.size))


def _groups_of(groups: "pd.Series[Any]") -> tuple[list[str], Indices]:
    """Their labels, and each trader's place among those.

    They stand as they first appear, unless all are numbers. Those in no group come last.
    """
    pool_of, distinct = pd.factorize(groups)
    names = distinct.tolist()
    order = list(range(len(names)))
    if all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", name) for name in names):
        order.sort(key=lambda pool: (float(names[pool]), names[pool]))
    labels = [names[pool] for pool in order]
    if (blank := pool_of < 0).any():
        pool_of[blank] = len(names)
        order.append(len(names))
        labels.append("(no group)")
        while labels[-1] in names:
            labels[-1] = f"({labels[-1]})"
    return labels, np.argsort(order)[pool_of]


def _totals(classes: _Classes, *columns: Floats) -> list[Floats]:
    return [classes.total(column) if classes.labels else np.zeros(0) for column in columns]


class _Leaders(NamedTuple):
    traders: list[int]
    ranks: list[int]  # 1 more than the number of traders who are clearly ahead
    joint_first: int  # how many traders have rank 1, whether or not they are among `traders`


def _leaders(population: Population, gains: Floats, most: int) -> _Leaders:
    """Of those who gain, by the share of wealth. Ties go by name, and never by the order of rows.

    Any gain is a greater share of no wealth than of some.
    """
    places = np.flatnonzero(gains > 0)
    if not len(places):
        return _Leaders([], [], 0)
    scores = population.shares_of(gains)[places]
    if (landless := np.isnan(scores)).any():
        amounts = gains[places[landless]]
        scores[landless] = 1 + scores[~landless].max(initial=0.0) + amounts / amounts.max()
    if len(places) > most:
        close = scores >= np.partition(scores, -most)[-most] - _TIE
        places, scores = places[close], scores[close]
    ranks = 1 + len(scores) - np.searchsorted(np.sort(scores), scores + _TIE, side="right")
    names = map(population.economy.axes[1].name, places.tolist())
    first = heapq.nsmallest(most, zip(ranks.tolist(), names, places.tolist(), strict=True))
    return _Leaders([one[2] for one in first], [one[0] for one in first], int((ranks == 1).sum()))


def _findings(incidence: Incidence) -> Iterator[tuple[str, str]]:
    gains, headlines = incidence.gains, incidence.headlines
    if np.isnan(gains).all():
        yield "overall", "Who gains and who loses is not known."
        return
    if not gains.any():
        yield "overall", f"Nobody gains or loses against {incidence.against}."
        return
    if is_known := not np.isnan(gains).any():
        gaining, losing = _who(headlines["share_gaining"]), _who(headlines["share_losing"])
        if gaining.endswith("population"):
            losing = losing.removesuffix(" of the population")
        yield "overall", f"Against {incidence.against}, {gaining} gains and {losing} loses."
    among = "" if is_known else " among those whose gain is known"
    if is_survey := len(gains) > MOST_TRADERS_NAMED:
        yield from _spread(incidence)
    for sign, role in () if is_survey else ((1, "winner"), (-1, "loser")):
        if chief := _chief(incidence, sign):
            yield role, f"The chief {role}{among} is {chief}."
    poorest, richest = headlines["poorest_ev_share"], headlines["richest_ev_share"]
    if not math.isnan(poorest + richest):
        yield (
            ON_DECILES,
            f"The poorest tenth {_change(poorest)}, and the richest tenth {_change(richest)}.",
        )
    shares = incidence.by_group["ev_share"]
    if len(groups := shares.dropna().sort_index().round(12)) < 2:
        return
    which = "groups"
    if len(groups) < len(shares):
        which += " that have wealth" if is_known else " whose figure is known"
    best, worst = str(groups.idxmax()), str(groups.idxmin())
    if _change(groups[best]) == _change(groups[worst]):
        yield "groups", f"The {which} fare alike: each {_change(groups[best])}."
    else:
        yield (
            "groups",
            f"Of the {which}, {best!r} fares best and {_change(groups[best])}; "
            f"{worst!r} fares worst and {_change(groups[worst])}.",
        )


def _spread(incidence: Incidence) -> Iterator[tuple[str, str]]:
    shares, counts = incidence.population.shares_of(incidence.gains), incidence.population.counts
    if (order := np.argsort(shares)[: np.isfinite(shares).sum()]).size:
        places = np.searchsorted(counts[order].cumsum() / counts[order].sum(), [0.05, 0.5, 0.95])
        low, middle, high = (percent(one, 3, signed=True) for one in shares[order][places])
        yield (
            "spread",
            f"The median gain is {middle} of wealth, and the middle 90% run from {low} to {high}.",
        )


def _who(share: float) -> str:
    return {0.0: "nobody", 1.0: "everybody"}.get(share, f"{percent(share, 3)} of the population")


def _change(share: float) -> str:
    if share == 0:
        return "neither gains nor loses"
    return f"{'gains' if share > 0 else 'loses'} {percent(abs(share), 3)} of its wealth"


def _chief(incidence: Incidence, sign: int) -> str:
    population, gains = incidence.population, incidence.gains
    found = _leaders(population, sign * gains, 1)
    if not found.traders:
        return ""
    [place], others = found.traders, found.joint_first - 1
    name, wealth = population.economy.name_of("trader", place), population.wealth[place]
    tie = f" (level with {counted(others, 'other trader')})" * (others > 0)
    kind = "gain" if sign > 0 else "loss"
    if not wealth:
        worth = f"{abs(gains[place]):,.4g} average units of goods per member"
        return f"{name!r}{tie}, with no wealth and a {kind} worth {worth}"
    return f"{name!r}{tie}, with a {kind} worth {percent(abs(gains[place]) / wealth, 3)} of wealth"


def _notes(incidence: Incidence) -> Iterator[tuple[str, str]]:
    population = incidence.population
    traders, has_wealth = population.economy.axes[1], population.wealth > 0
    if not has_wealth.all():
        names = listed(map(traders.name, np.flatnonzero(~has_wealth).tolist()))
        yield "no_wealth", f"Some traders own no goods of value ({names}). {WITHOUT_WEALTH}"
    if np.isnan(incidence.gains).any():
        yield (
            "unknown",
            "A figure is blank if it covers a trader whose equivalent variation was not found.",
        )
    if not population.has_people.all():
        names = listed(map(traders.name, np.flatnonzero(~population.has_people).tolist()))
        yield (
            "no_people",
            f"Some traders are no households ({names}). They stand apart as decile 0.",
        )
    if (sizes := population.economy.sizes) is not None and (sizes > 0).any():
        power = population.economy.policy.equivalence_elasticity
        per = {0.0: "household", 1.0: "head"}.get(
            power, f"equivalent adult (size to the power {power:g})"
        )
        unknown = " A trader without a size counts as one person." * bool(sizes.isna().any())
        yield "sizes", f"Deciles are tenths of the people, ranked by wealth per {per}.{unknown}"
    if (types := int((has_wealth & population.has_people).sum())) < _DECILES:
        which = "" if has_wealth.all() else " with wealth"
        yield (
            ON_DECILES,
            f"With only {counted(types, 'type')} of trader{which}, "
            "a type's members may fill several deciles, which then show the same figures.",
        )
