"""The central bank's choices."""

import math
from dataclasses import dataclass
from numbers import Real

from tokeneq.errors import InputError, suggestion

TAX_BASES = ("purchases", "sales")
TOKEN_LIVES = ("durable", "expiring")
HORIZONS = ("finite", "endless")


@dataclass(frozen=True)
class Policy:
    """`tax_rate` and `tokens` are None only where every good, or trader, has its own."""

    tax_rate: float | None
    tokens: float | None
    tax_on: str = "purchases"
    token_growth: float = 0.0
    token_life: str = "durable"
    loans: bool = True
    numeraire: str | None = None
    horizon: str = "finite"

    def __post_init__(self) -> None:
        faults = [
            f"{name} must be a number, 0 or more, not {value!r}."
            for name, value in (("tax_rate", self.tax_rate), ("tokens", self.tokens))
            if value is not None and not (_is_finite(value) and value >= 0)
        ]
        if not (_is_finite(self.token_growth) and self.token_growth > -1):
            faults.append(f"token_growth must be a number above -1, not {self.token_growth!r}.")
        for name, word, known in (
            ("tax_on", self.tax_on, TAX_BASES),
            ("token_life", self.token_life, TOKEN_LIVES),
            ("horizon", self.horizon, HORIZONS),
        ):
            if word not in known:
                faults.append(
                    f"{name} must be {' or '.join(known)}, not {word!r}."
                    + suggestion(str(word), known)
                )
        if not isinstance(self.loans, bool):
            faults.append(f"loans must be yes or no (True or False), not {self.loans!r}.")
        if faults:
            raise InputError(faults)


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
