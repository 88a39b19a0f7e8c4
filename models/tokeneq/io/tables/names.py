"""Keeping users' names as text, on the way into a spreadsheet or a terminal and back."""

import re
import unicodedata

# A spreadsheet would run the first kind of name, and the second looks like a margin of sums.
# An apostrophe in front marks either as plain text.
_FORMULA = r"[=+\-@\t\r]"
_TOTAL = r"(?i:(?:grand |sub)?totals?|sum)\Z"
_NEEDS_MARK = re.compile(f"'*(?:{_FORMULA}|{_TOTAL})")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
SPACES = " \t\r\n\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"


def marked(name: str) -> str:
    """The name as a CSV file must hold it."""
    return f"'{name}" if _NEEDS_MARK.match(name) else name


def unmarked(cell: str) -> str:
    """The inverse of `marked`."""
    return cell[1:] if cell.startswith("'") and _NEEDS_MARK.match(cell) else cell


def name_in(cell: str) -> str:
    """The name that a cell stands for. An accent reads the same however it was encoded."""
    return unicodedata.normalize("NFC", unmarked(cell))


def is_total(cell: str) -> bool:
    return re.match(_TOTAL, cell) is not None


def keyword(cell: str) -> str:
    """A heading or keyword, whatever its case and spacing: `Tax rate` is `tax_rate`."""
    return "_".join(cell.strip(SPACES).casefold().split())


def printable(text: object) -> str:
    """Text with control characters spelled out, so that none reaches a terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))
