"""The usual words for traders, goods and periods, as they head the columns of real data."""

import re
import unicodedata
from functools import lru_cache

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


def folded(text: str) -> str:
    """Without letter case or accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())


@lru_cache(maxsize=1024)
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
