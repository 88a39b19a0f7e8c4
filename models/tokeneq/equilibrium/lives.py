"""How far into a life each period lies."""

import numpy as np

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.economy import Economy


def births(economy: Economy) -> Indices:
    """By trader, the period in which life begins; the first for one who is always alive."""
    first: Indices = (economy.alive & ~np.roll(economy.lives_on, 1, axis=0)).argmax(axis=0)
    return first


def log_patience(economy: Economy) -> Floats:
    """By period and trader, the log weight of that period in the utility of a life.

    In an endless cycle a life may begin late, and go on in the first periods of the next cycle.
    """
    periods = economy.shape[0]
    ages = (np.arange(periods)[:, None] - births(economy)) % periods
    return np.where(economy.alive, ages * np.log(economy.discounts), -np.inf)
