"""An endless horizon: the periods repeat for ever, and the last is joined to the first."""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats


class Ring(NamedTuple):
    """What changes from one cycle to the next on a steady path."""

    growth: float  # the factor by which every amount of tokens grows
    laps: Floats  # by trader: log of the discounted utility of a token a cycle later, over now
    lap: float  # that of those who can lend, and so the log present value of such a token

    @classmethod
    def of(cls, periods: int, token_growth: float, discounts: Floats, lender: int) -> "Ring":
        laps = periods * (np.log(discounts) - np.log1p(token_growth))
        return cls((1 + token_growth) ** periods, laps, float(laps[lender]))
