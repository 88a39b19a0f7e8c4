"""Users' names as text: how they are spelled, and what a heading says by itself.

A name must come back from a file as it went in (`marked`, `exact` and `name_in`), and be found
however it was typed (`plain_form`, `keyword` and `spelling_among`). The usual words for traders,
goods and periods, as they head the columns of real data, are known to `kind_of`.
"""

import json
import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import lru_cache

# A spreadsheet would run the first kind of name, and the second looks like a margin of sums.
# An apostrophe in front marks either as plain text.
_FORMULA = r"[=+\-@\t\r]"
_TOTAL = r"(?i:(?:grand |sub)?totals?|sum)\Z"
_NEEDS_MARK = re.compile(f"'*(?:{_FORMULA}|{_TOTAL})")
_IS_TOTAL = re.compile(_TOTAL)
_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff]")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_TYPESET = str.maketrans("‘’“”‐–", "''\"\"--")  # what a word processor makes of quotes and hyphens
SPACES = " \t\r\n\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"
FOOTNOTE_WORDS = (
    r"(?i:(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|remarks?|comments?|units?|legend|"
    r"data from[\w ]*|last updated?|special values?|quellen?|anmerkung(?:en)?|fuentes?|notas?)"
)
FOOTNOTE = re.compile(rf"{FOOTNOTE_WORDS}(?: \d+)?\s*[:：]")

# From the longest to the shortest, as a period's name gives them.
CALENDAR_UNITS = ("year", "half", "semester", "season", "quarter", "month", "week", "day")
_WORDS = {
    "trader": "trader household hh country countries agent consumer person people individual "
    "nation region state province district county city village family user player participant "
    "respondent owner holder member economy reporter area iso iso2 iso3 iso2c iso3c geo entity "
    "location firm farmer farm customer buyer actor",
    "good": "good product commodity commodities item asset resource crop category sector industry "
    "sku indicator series",
    "period": "period date time timestamp datetime t wave round " + " ".join(CALENDAR_UNITS),
}
# Short forms, and German, French, Spanish, Italian, Portuguese and Dutch without their accents.
_OTHER_FORMS = {
    "household": "haushalt haushalte menage hogar hogares famiglia domicilio huishouden",
    "country": "land pays pais paese",
    "agent": "agente handler akteur konsument consommateur consumidor",
    "product": "gut guter ware produkt bien bienes produit producto produto prodotto bene artikel",
    "period": "periods periode periodo zeitraum",
    "date": "datum fecha",
    "year": "years yr fy jahr annee ano anno jaar",
    "quarter": "qtr quartal trimestre kwartaal",
    "month": "monat mois mes mese maand",
    "week": "wk woche kw semaine semana settimana",
    "day": "tag jour dia giorno",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_MEANINGS = {form: word for word, forms in _OTHER_FORMS.items() for form in forms.split()}
_MEANINGS |= {word: word for word in _KINDS}
_QUALIFIERS = ("id", "name", "names", "code", "label", "no", "nr", "number", "type", "group")
_PREFIXES = ("ref", "reference", "time", "fiscal", "financial", "calendar", "survey")
_JOINED = re.compile(rf"(.{{2,}}?)({'|'.join(_QUALIFIERS)})")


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


def bare(name: str) -> str:
    """A spreadsheet may leave a text mark, and pandas writes the year 2020 as 2020.0."""
    return re.sub(r"^'|(?<=\d)\.0+$", "", name)


def spelling_among(
    name: str, known: Collection[str], form: Callable[[str], str] = plain_form
) -> str:
    """The one known name that this is a spelling of, or else itself."""
    if name in known:
        return name
    for same in (plain_form, form, lambda one: form(bare(one))):
        if alike := [one for one in known if same(one) == same(name)]:
            return alike[0] if len(alike) == 1 else name
    return name


def folded(text: str) -> str:
    """Without letter case or accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())


@lru_cache(maxsize=1 << 17)
def _parts(heading: str) -> tuple[str, bool]:
    if heading.startswith("'"):  # marked as a plain name
        return "", False
    corner = re.split(r"[/\\]", heading)[0]  # `trader \ good` names the rows first
    words = re.findall(r"[^\W_]+", folded(corner))
    if len(words) == 1 and words[0] not in _MEANINGS and (joined := _JOINED.fullmatch(words[0])):
        words = list(joined.groups())
    if len(words) > 1 and words[0] in _PREFIXES and words[1] in _KINDS:
        del words[0]
    if len(words) > 1 and words[0] in ("id", "name", "code"):  # `id_household`, `name of country`
        words = [*(word for word in words[1:] if word != "of"), words[0]]
    if not words or any(word not in _QUALIFIERS for word in words[1:]):
        return "", False
    singular = _MEANINGS.get(words[0].removesuffix("s"), "")
    # Not for periods: dates are a fruit, and hours or days may be an endowment of labour.
    word = _MEANINGS.get(words[0], "" if _KINDS.get(singular) == "period" else singular)
    return word, bool(word) and len(words) > 1


def word_of(heading: str) -> str:
    """`Country Name`, `country_id` and `País` all give `country`. Other headings give ''."""
    return _parts(heading)[0]


def kind_of(heading: str) -> str | None:
    """`trader`, `good` or `period`, if the heading is a usual word for one."""
    return _KINDS.get(word_of(heading))


def is_identifier(heading: str) -> bool:
    """Whether the heading says that even its numbers are names, as `household_id` does."""
    return _parts(heading)[1]
