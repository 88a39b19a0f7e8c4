"""The central bank's choices."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from tokeneq.economy.schema import POLICY, Field
from tokeneq.errors import InputError, suggestion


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
        tax_firms: Whether firms pay each good's rate on their inputs, as traders do.
        equivalence_elasticity: With household sizes, deciles rank people by wealth over size to
            this power: 1 is per head, and 0.5 per equivalent adult on the square-root scale.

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
    tax_firms: bool = True
    equivalence_elasticity: float = 1.0

    def __post_init__(self) -> None:
        faults = [_fault(field, getattr(self, name)) for name, field in POLICY.items()]
        if any(faults):
            raise InputError(filter(None, faults))


def _fault(field: Field, value: Any) -> str | None:
    hint = ""
    if field.is_name or (value is None and field.default is None):
        return None
    if field.is_number:
        valid = isinstance(value, Real) and math.isfinite(value) and not field.out_of_range(value)
        rule = f"a number, {field.rule}" + (" (a fall of 100%)" if field.lowest == -1 else "")
    elif isinstance(field.default, bool):
        valid, rule = isinstance(value, bool), "yes or no (True or False)"
    else:
        valid, rule = value in field.words, " or ".join(field.words)
        hint = "" if valid else suggestion(str(value), field.words)
    return None if valid else f"{field.name} must be {rule}, not {value!r}.{hint}"
