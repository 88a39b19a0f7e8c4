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
    """The central bank's choices: an economy's `policy`.

    To change one, use `economy.replace(tax_rate=0.1)`.

    Args:
        tax_rate: The tax on the quoted price (0.2 is 20%). None only if every good has its own.
        tokens: Tokens issued to each member in the first period. None only if every trader has
            their own.
        tax_on: Whether `"purchases"` or `"sales"` are taxed.
        token_growth: The growth of the issue per period (0.02 is 2%), above -1.
        token_life: `"durable"` tokens can be hoarded, and `"expiring"` ones cannot.
        loans: Whether traders can lend to each other between periods.
        numeraire: Without tokens, the good whose price is 1. By default prices sum to 1.
        horizon: `"finite"`, or `"endless"` if the periods repeat for ever.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> import tokeneq
        >>> policy = tokeneq.example("paper/tokens").policy
        >>> policy.tax_rate, policy.tokens, policy.tax_on
        (0.2, 6.0, 'purchases')
    """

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
            faults.append(
                "token_growth must be a number above -1 (a fall of 100%), not "
                f"{self.token_growth!r}."
            )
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
