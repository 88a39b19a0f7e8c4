"""Numbers and tables as people read them. Files, JSON and attributes keep the plain numbers.

| Format | For | Examples |
|---|---|---|
| `percent` | rates and shares | 15%, 0.003% |
| `amount` | a number that was given, in a message | 18, 12,500 |
| `tabular` | a table's column, which keeps its zeros | 2.000, 3.000e-05 |
| `typeset` | a figure | 12,500, 3×10⁸ |
| `in_prose` | a report | 2, 1.5 million |

The command's `--help` loads this module, so it must load without NumPy and pandas.
"""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

from tokeneq.measures import is_share

if TYPE_CHECKING:
    import pandas as pd

Format = Callable[[Any], str]
# The check allows relative errors of 1e-8, so a smaller relative difference says nothing.
SAME = 1e-7
_EVERY_DIGIT = 17
_PLAIN_EXPONENTS = range(-6, 12)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LARGE = {1e6: "million", 1e9: "billion", 1e12: "trillion"}


def value_of(name: object, value: float, digits: int = 4) -> str:
    """A parameter or figure, as a percentage if it is one. It can be typed back as it stands."""
    return percent(value, digits, to_type=True) if is_share(name) else f"{value:.{digits}g}"


def percent(
    share: Any,
    digits: int = 4,
    *,
    apart_from: float | None = None,
    toward: float | None = None,
    signed: bool = False,
    to_type: bool = False,
) -> str:
    """A rate or share as a percentage: 0.15 is `15%`, 45.54998 is `4,555%` and 3e-5 is `0.003%`.

    Only zero is shown as `0%`, and nothing short of the whole as `100%`. A missing value is blank.

    Args:
        share: The plain number, or None or NaN.
        digits: Significant digits. Whole percentage points are never rounded away.
        apart_from: A limit that is shown beside it. Digits are added until the two differ.
        toward: Round toward this number, so that a limit as shown is on its allowed side.
        signed: Put a plus before a gain.
        to_type: Leave out the thousands' commas, which flags and tables find ambiguous.
    """
    try:
        share = float(share)
    except TypeError:  # None, or pandas' NA
        return ""
    if math.isnan(share):
        return ""
    if math.isinf(share):
        return "infinite" if share > 0 else "minus infinity"
    if share == 0:
        return "0%"
    rounding = ROUND_HALF_EVEN
    if toward is not None:
        rounding = ROUND_CEILING if toward > share else ROUND_FLOOR
    rivals = [math.copysign(1.0, share)] if abs(share) < 1 else []
    if apart_from is not None and math.isfinite(apart_from) and apart_from != share:
        rivals.append(apart_from)
    while digits < _EVERY_DIGIT and any(
        _points(share, digits, rounding) == _points(rival, digits) for rival in rivals
    ):
        digits += 1
    points, sign = _points(share, digits, rounding), "+" * signed
    if points.adjusted() not in _PLAIN_EXPONENTS:
        return f"{points:{sign}e}%"
    return f"{points:{sign}{',' * (not to_type)}f}%"


def _points(share: float, digits: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    # Shifting the point is exact, where 100 * 0.07 is not 7.
    points = Decimal(repr(float(share))).scaleb(2, Context(prec=_EVERY_DIGIT))
    if points.adjusted() in _PLAIN_EXPONENTS:
        digits = max(digits, points.adjusted() + 1)
    return points.normalize(Context(prec=digits, rounding=rounding))


def amount(value: Any, digits: int = 6) -> str:
    """Whole units are never rounded away."""
    is_long = 10**digits <= abs(float(f"{value:.{digits}g}")) < 1e15
    return f"{value:,.0f}" if is_long else f"{value:,.{digits}g}"


def counted(number: int, thing: str, plural: str = "") -> str:
    return f"{number:,} {thing if number == 1 else plural or thing + 's'}"


def tabular(value: Any, digits: int = 4) -> str:
    """At least `digits` significant digits, with no exponent for numbers of ordinary size."""
    if not isinstance(value, float):
        return str(value)
    if value == 0 or not math.isfinite(value):
        return "" if math.isnan(value) else f"{value + 0.0:g}"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:{',' * (exponent >= 5)}.{max(digits - 1 - exponent, 0)}f}"


def needs_power(value: float) -> bool:
    """Whether `typeset` gives it a power of ten."""
    return not (value == 0 or 1e-4 <= abs(value) < 1e7)


def typeset(value: float, digits: int = 4, powers: bool = False) -> str:
    """With a true minus sign. `powers` gives even an ordinary number a power of ten."""
    if value in (0, 1, 10) or not (powers or needs_power(value)):
        text = f"{float(f'{value:.{max(digits, len(str(int(abs(value)))))}g}'):,.15g}"
    else:
        figures, power = f"{value:.{digits - 1}e}".split("e")
        factor = f"{float(figures):.15g}×"
        text = {"1×": "", "-1×": "-"}.get(factor, factor) + "10"
        text += str(int(power)).translate(_SUPERSCRIPTS)
    return text.replace("-", "−")


def typeset_percent(value: float, digits: int = 4, signed: bool = False) -> str:
    return percent(value, digits, signed=signed).replace("-", "−")


def in_prose(value: float) -> str:
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    # The unit goes by the rounded number: 999,990,000 is 1 billion, and 999,999.7 is 1 million.
    value = round(value) if 1000 <= abs(value) < 1e6 else value
    if not 1e-4 <= abs(value) < 1e6 or 999.95 <= abs(value) < 1000:
        value = float(f"{value:.4g}")
    for size, word in _LARGE.items():
        if size <= abs(value) < 1000 * size:
            return f"{value / size:.4g}\N{NO-BREAK SPACE}{word}"
    if value and not 1e-4 <= abs(value) < 1e6:
        return typeset(value, powers=True)
    if abs(value) >= 1000 or math.isclose(value, round(value), rel_tol=SAME):
        return f"{round(value):,}"
    return tabular(float(value))


class TextColumn(NamedTuple):
    name: str
    cells: list[str]


def as_text(
    frame: "pd.DataFrame", key_format: Format, format_of: Callable[[str], Format]
) -> tuple[list[TextColumn], list[TextColumn]]:
    """The named levels of the index, and the columns. `format_of` gives each column's format.

    It applies only to numbers. A missing value is blank, and a truth value is "yes" or "no".
    """
    import pandas as pd

    def cell(value: Any, show: Format) -> str:
        if pd.api.types.is_bool(value):
            return "yes" if value else "no"
        return "" if pd.isna(value) else value if isinstance(value, str) else show(value)

    keys = [
        TextColumn(str(name), list(map(key_format, frame.index.get_level_values(level))))
        for level, name in enumerate(frame.index.names)
        if name is not None
    ]
    values = []
    for name, column in frame.items():
        show = format_of(str(name))
        values.append(TextColumn(str(name), [cell(value, show) for value in column.tolist()]))
    return keys, values
