"""The traders who gain or lose most."""

import heapq
from typing import NamedTuple

import numpy as np

from tokeneq.analysis.incidence.population import Population
from tokeneq.arrays import Floats

_TIE = 1e-8  # shares of wealth that differ by less are equal, as far as the check can tell


class Leaders(NamedTuple):
    places: list[int]  # among the traders
    ranks: list[int]  # 1 more than the number of traders who are clearly ahead
    joint_first: int  # how many traders have rank 1, whether or not they are among `places`


def leaders(population: Population, gains: Floats, most: int) -> Leaders:
    """Of those who gain, by the share of wealth. Ties go by name, and never by the order of rows.

    Any gain is a greater share of no wealth than of some.
    """
    places = np.flatnonzero(gains > 0)
    if not len(places):
        return Leaders([], [], 0)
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
    return Leaders([one[2] for one in first], [one[0] for one in first], int((ranks == 1).sum()))
