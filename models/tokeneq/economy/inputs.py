"""The numbers that an economy takes by period, trader or good, each declared once.

Reading, range checks, the tables, `settings` and `replace` all follow from the declaration.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.labelled import Axes
from tokeneq.economy.validation import range_faults

PERIOD, TRADER, GOOD = range(3)


class Input(NamedTuple):
    axis: int
    column: str  # its name in tables and messages
    default: float = np.nan  # NaN leaves the number, and its check, to another input
    positive: bool = False

    def faults(self, values: Floats, axes: Axes) -> Iterator[str]:
        if not np.isnan(self.default):
            valid, rule = (
                (values > 0, "above 0") if self.positive else (values < np.inf, "a number")
            )
            yield from range_faults(self.column, values, valid, rule, axes[self.axis])


# By the keyword of Economy.
NUMBERS = {
    "elasticity": Input(TRADER, "elasticity", 2.0, positive=True),
    "count": Input(TRADER, "count", 1.0, positive=True),
    "trader_tokens": Input(TRADER, "tokens"),
    "transfer": Input(TRADER, "transfer", 0.0),
    "discount": Input(TRADER, "discount", 1.0, positive=True),
    "token_scale": Input(PERIOD, "token_scale", 1.0, positive=True),
    "good_tax_rates": Input(GOOD, "tax_rate"),
    "nest_elasticity": Input(GOOD, "nest_elasticity"),
}
# By a number of the policy, the keyword that gives some traders or goods their own.
EXCEPTIONS_TO = {"tokens": "trader_tokens", "tax_rate": "good_tax_rates"}
