"""Keeping users' names as text, on the way into a spreadsheet or a terminal and back."""

import json
import re
import unicodedata
from contextlib import suppress

# A spreadsheet would run the first kind of name, and the second looks like a margin of sums.
# An apostrophe in front marks either as plain text.
_FORMULA = r"[=+\-@\t\r]"
_TOTAL = r"(?i:(?:grand |sub)?totals?|sum)\Z"
_NEEDS_MARK = re.compile(f"'*(?:{_FORMULA}|{_TOTAL})")
_IS_TOTAL = re.compile(_TOTAL)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff]")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_TYPESET = str.maketrans("‘’“”‐–", "''\"\"--")  # what a word processor makes of quotes and hyphens
SPACES = " \t\r\n\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"
FOOTNOTE_WORDS = (
    r"(?i:(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|remarks?|comments?|units?|legend|"
    r"data from[\w ]*|last updated?|special values?|quellen?|anmerkung(?:en)?|fuentes?|notas?)"
)
FOOTNOTE = re.compile(rf"{FOOTNOTE_WORDS}(?: \d+)?\s*[:：]")


def marked(name: str) -> str:
    """The name as a CSV file must hold it."""
    return f"'{name}" if _NEEDS_MARK.match(name) else name


def unmarked(cell: str) -> str:
    """The inverse of `marked`."""
    return cell[1:] if cell.startswith("'") and _NEEDS_MARK.match(cell) else cell


def exact(name: str) -> str:
    """The name, spelled out as `'" a\\n"` if reading would otherwise tidy it."""
    survives = (
        name
        and name == name.strip(SPACES)
        and unicodedata.is_normalized("NFC", name)
        and not (_UNWRITABLE.search(name) or FOOTNOTE.match(name) or name.startswith("'\""))
    )
    return name if survives else f"'{json.dumps(name)}"


def name_in(cell: str) -> str:
    """The name that a cell stands for. An accent reads the same however it was encoded."""
    if cell.startswith("'\""):
        with suppress(ValueError):
            if exact(name := json.loads(cell[1:])) == cell:
                return str(name)
    return unicodedata.normalize("NFC", unmarked(cell))


def plain_form(name: str) -> str:
    """Names with the same plain form differ only in their spaces or in Unicode form."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", _INVISIBLE.sub("", name)).translate(_TYPESET)
    return " ".join(name.split())


def is_total(cell: str) -> bool:
    return _IS_TOTAL.match(cell) is not None


def keyword(cell: str) -> str:
    """A heading or keyword, whatever its case and spacing: `Tax rate` is `tax_rate`."""
    return plain_form(cell).casefold().replace(" ", "_")


def printable(text: object) -> str:
    """Text with control characters spelled out, so that none reaches a terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))
