"""A table as it was saved: headings, cells, and where each came from.

Every kind of file is read into a `Table` of `Column`s, whose cells are Arrow arrays. A table
gathers its faults, each with its row and column, so that all can be told at once. `PlainNumbers`
and `CodedText` are columns that Arrow has parsed: they answer as their text would, and build it
only if asked.
"""

import re
import warnings
from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.names import SPACES, keyword
from tokeneq.errors import InputError, InputNote, listed

# Sizes past which a file is refused. They lie well above real use, and stop a runaway early.
MOST_TEXT_BYTES = 1 << 30  # of a CSV, TSV or Stata file, after decompression
MOST_WORKBOOK_BYTES = 1 << 29  # of a workbook, after decompression
MOST_PARQUET_BYTES = 1 << 33
MOST_ZIPPED_BYTES = 1 << 30  # of the tables read from a zipped folder, after decompression
MOST_ZIPPED_FILES = 10_000
MOST_ROWS = 30_000_000  # of a text table
MOST_COLUMNS = 100_000
MOST_CELLS = 500_000_000  # of any table, and of the economy that a long table describes
MOST_WORKBOOK_CELLS = 20_000_000
MOST_FAULTS_PER_TABLE = 50


_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")

NUMBER_LIKE = r"[-+−(]?[.,]?\d[\d.,'’ \x{a0}\x{202f}]*(?:[eE][-+]?\d+)?(?: ?%|/\d+|\))?"
_CURRENCY_CODES = """
    AED AFN ALL AMD AOA ARS AUD AZN BAM BDT BGN BHD BIF BOB BRL BTN BWP BYN CAD CDF CHF CLP CNY COP
    CRC CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD GBP GEL GHS GMD GNF GTQ HKD HNL HRK HTG HUF IDR
    ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KRW KWD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD
    MMK MNT MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PEN PGK PHP PKR PLN PYG QAR RMB
    RON RSD RUB RWF SAR SDG SEK SGD SLE SLL SOS SSP SYP SZL THB TJS TND TRY TTD TWD TZS UAH UGX USD
    UYU UZS VES VND XAF XOF YER ZAR ZMW"""
_CURRENCY_WORDS = """
    rs rp rm tk kr fr ft zł kč lei лв руб грн ksh kshs tsh ush shs birr cfa fcfa php tl s/ 元 円 원
    euro euros dollar dollars rupee rupees peso pesos"""
_CURRENCY = (
    rf"[A-Z]{{0,3}}\p{{Sc}}|{'|'.join(_CURRENCY_CODES.split())}"
    rf"|(?i:{'|'.join(_CURRENCY_WORDS.split())})\.?"
)
_GAP = r"[ \x{a0}\x{202f}]"
_DIGITS = r"[-−(]?[.,]?\d(?:[\d.,'’ \x{a0}\x{202f}]*\d)?\)?|[-–]"
_AMOUNT = (  # a lone R is the rand only before a space, as R1 is more often a code
    rf"^(?P<sign>[-+−(]?)(?:(?P<before>{_CURRENCY}|R{_GAP}){_GAP}*(?P<first>{_DIGITS})(?:/-|,-)?"
    rf"|(?P<last>{_DIGITS}){_GAP}*(?P<after>{_CURRENCY}))(?P<end>\)?)$"
)
_NO_NUMBER = (
    r"(?i)^(n\.?/?a\.?|nan|null|inf|none|nil|zero|one|two|three|missing|unknown|tbd|x|#.*|\W+|)$"
)
_LIKE_A_QUANTITY = r"^[ -/:-@~−€£¥≈]*[0-9０-９]|^[A-Za-z]{3} ?[0-9][0-9.,]*$"
_REMARKS = re.compile(
    r"(?:.*_)?(?:(?:foot)?notes?|remarks?|comments?|descriptions?|memo|sources?|references?|"
    r"units?|flags?|labels?|explanation|observations?|updated|bemerkung(?:en)?|kommentar|notas?)(?:_?\d+)?:?"
)


class Column:
    """A heading and its cells. What is derived from them is computed on demand, and kept."""

    typed: Floats | None = None  # in a workbook, the cells that are numbers; NaN elsewhere
    plain: Floats | None = None  # the text as numbers, if all of it is known to be such as -1.5e3

    def __init__(self, heading: str, cells: Any, typed: Floats | None = None) -> None:
        """`cells` is an Arrow array of trimmed text, or of numbers."""
        self.heading, self.cells, self.typed = heading, cells, typed

    def headed(self, heading: str) -> "Column":
        column = copy(self)
        column.heading, column.key = heading, keyword(heading)
        return column

    @cached_property
    def is_numeric(self) -> bool:
        return not pa.types.is_large_string(self.cells.type)

    @cached_property
    def text(self) -> Any:
        return self.cells.cast(pa.large_string()).fill_null("")

    def first(self, rows: int) -> Any:
        """The text of the first rows."""
        return self.cells[:rows].cast(pa.large_string()).fill_null("")

    @cached_property
    def distinct(self) -> Any:
        """The different cells, as text, in order of appearance."""
        return self.cells.unique().cast(pa.large_string()).fill_null("").unique()

    @cached_property
    def codes(self) -> Indices:
        """For each row, the place of its cell in `distinct`."""
        return np.asarray(pc.index_in(self.text, self.distinct))

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether every cell looks like a number or an amount, however the file typed it."""
        cells = self.without_currency.distinct
        return all_match(cells, f"^{NUMBER_LIKE}$")

    @cached_property
    def currencies(self) -> dict[str, int]:
        """The currencies of cells such as `Rs. 200` and `4,80 €`, each with its first row."""
        if self.is_numeric or self.plain is not None:
            return {}
        # The full pattern is slow to compile, so mere words and mere numbers are passed over.
        if not all(any_match(self.distinct, part) for part in (r"[\d–-]", r"[^\d.,%+-]")):
            return {}
        places = np.flatnonzero(pc.match_substring_regex(self.distinct, _AMOUNT))
        if not places.size:
            return {}
        parts = pc.extract_regex(self.distinct.take(places), _AMOUNT)
        before, after = parts.field("before"), parts.field("after")
        signs = pc.utf8_rtrim(pc.if_else(pc.equal(before, ""), after, before), f".{SPACES}")
        _, firsts = np.unique(pc.utf8_lower(signs).dictionary_encode().indices, return_index=True)
        return {signs[k].as_py(): int((self.codes == places[k]).argmax()) for k in firsts.tolist()}

    @property
    def without_currency(self) -> "Column":
        return self._amounts if self.currencies else self

    @cached_property
    def _amounts(self) -> "Column":
        bare = pc.replace_substring_regex(self.distinct, _AMOUNT, r"\1\3\4\6")
        # The accounting format of spreadsheets shows 0 as a currency sign and a dash.
        is_dash = pc.and_(pc.not_equal(bare, self.distinct), pc.is_in(bare, pa.array(["-", "–"])))
        return Column(self.heading, pc.if_else(is_dash, "0", bare).take(self.codes), self.typed)

    @property
    def numbers(self) -> Floats:
        """The cells that the file typed as numbers; NaN elsewhere."""
        if self.is_numeric:
            return np.array(self.cells.cast(pa.float64(), safe=False), dtype=float)
        return np.full(len(self.cells), np.nan) if self.typed is None else self.typed

    def without_na(self) -> "Column":
        """R writes an empty cell as NA. This is for settings that may be empty, never for names."""
        if self.is_numeric or not pc.any(pc.equal(self.distinct, "NA")).as_py():
            return self
        text = pc.if_else(pc.equal(self.text, "NA"), "", self.text)
        return Column(self.heading, text, self.typed)

    def determines(self, other: "Column") -> bool:
        """Whether rows that agree in this column agree in the other too."""
        pairs = self.codes.astype(np.int64) * len(other.distinct) + other.codes
        return len(pa.array(pairs).unique()) == len(self.distinct)

    def take(self, rows: Indices) -> "Column":
        typed = None if self.typed is None else self.typed[rows]
        return Column(self.heading, self.cells.take(rows), typed)

    @property
    def is_unnamed(self) -> bool:
        return re.fullmatch(r"|unnamed:_\d+|\.\.\.\d+|__index_level_\d+__", self.key) is not None

    @property
    def is_remark(self) -> bool:
        """Whether the heading is one such as `Notes` or `Source`."""
        return _REMARKS.fullmatch(self.key) is not None and not self.key.startswith("'")

    @cached_property
    def key(self) -> str:
        return keyword(self.heading)


class PlainNumbers(Column):
    """Every cell is a finite number in digits, with at most a sign, a point and an exponent."""

    is_numeric = False
    holds_numbers = True

    def __init__(self, heading: str, plain: Floats, head: Any, spelled: Callable[[], Any]) -> None:
        self.heading, self.plain, self._head, self._spelled = heading, plain, head, spelled

    @cached_property
    def cells(self) -> Any:
        return self._spelled()

    def first(self, rows: int) -> Any:
        return self._head[:rows] if rows <= len(self._head) else super().first(rows)

    def without_na(self) -> Column:
        return self


class CodedText(Column):
    """Each different cell is held once, as the names in a long table repeat millions of times."""

    is_numeric = False

    def __init__(self, heading: str, distinct: Any, codes: Indices) -> None:
        self.heading, self.distinct, self.codes = heading, distinct, codes

    @cached_property
    def cells(self) -> Any:
        return self.distinct.take(self.codes)

    def first(self, rows: int) -> Any:
        return self.distinct.take(self.codes[:rows])

    @classmethod
    def merging(cls, heading: str, cells: Any, codes: Any) -> "CodedText":
        """From `cells` that may repeat, in the order of their first codes."""
        once = cells.cast(pa.large_string()).dictionary_encode()
        if len(once.dictionary) < len(cells):
            codes = np.asarray(once.indices)[codes]
        return cls(heading, once.dictionary, codes)


@dataclass
class Table:
    """Columns, with the faults found in them so far. `label` names the file or sheet."""

    label: str
    columns: list[Column]
    row_numbers: Indices
    separator: str = ""
    faults: list[str] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)  # the first cell of each
    literal: bool = False  # a program wrote it, so every name is as it stands
    is_turned: bool = False  # its rows are the file's columns
    may_end_header: int | None = None  # the number of a first row that has words for numbers

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def is_full_of_faults(self) -> bool:
        return len(self.faults) > MOST_FAULTS_PER_TABLE

    def fault(self, message: str, row: int | None = None, column: Column | None = None) -> None:
        if row is not None and not self.is_turned and self.row_numbers[row] == self.may_end_header:
            self.faults[:] = [two_row_header(self.label, self.row_numbers[row])]
            raise InputError(self.faults)
        place = [self.label]
        if row is not None and self.is_turned:
            place.append(f"column {self.columns[0].text[row].as_py()!r}")
        elif row is not None:
            place.append(f"row {self.row_numbers[row]}")
        if column is not None:
            place.append(f"{'row' if self.is_turned else 'column'} {column.heading!r}")
        if len(self.faults) < MOST_FAULTS_PER_TABLE:
            self.faults.append(f"{', '.join(place)}: {message}")
        elif not self.is_full_of_faults:
            self.faults.append(f"{self.label}: there are more faults than can be listed.")

    def refuse(self, message: str, column: Column | None = None) -> NoReturn:
        """A fault after which the table cannot be read further."""
        self.fault(message, column=column)
        raise InputError(self.faults)

    def note(self, message: str) -> None:
        warnings.warn(f"{self.label}: {message}", InputNote, stacklevel=2)

    def pass_over(self, columns: Collection[Column], why: str) -> None:
        if columns:
            self.columns = [column for column in self.columns if column not in columns]
            what = "columns {} were" if len(columns) > 1 else "column {} was"
            self.note(f"the {what.format(listed(c.heading for c in columns))} passed over, {why}.")

    def drop_row_labels(self, key_headings: Collection[str]) -> None:
        """R and pandas write an unnamed first column: either the names or mere row numbers."""
        while len(self.columns) > 1 and self.columns[0].is_unnamed:
            if not any(column.key in key_headings for column in self.columns[1:]):
                return
            del self.columns[0]

    def pass_over_remarks(self) -> None:
        """For a table whose headings are all keywords, so that none can be a user's name."""
        if not all(column.is_remark for column in self.columns):
            self.pass_over([column for column in self.columns if column.is_remark], "as remarks")

    def take(self, rows: Indices, columns: list[Column]) -> "Table":
        """Some of the rows and columns. Their faults are this table's."""
        taken = [column.take(rows) for column in columns]
        return replace(self, columns=taken, row_numbers=self.row_numbers[rows])

    def turned(self, heading: str, headings: list[str], columns: list[Column]) -> "Table":
        """A row for each of `columns`, named under `heading`, and a column for each row."""
        names = text_array([column.heading for column in columns])
        cells = pa.concat_arrays([column.text for column in columns])
        typed = np.array([column.numbers for column in columns])
        starts = np.arange(len(columns)) * len(self)
        rows = [
            Column(name, cells.take(starts + k), typed[:, k]) for k, name in enumerate(headings)
        ]
        return replace(
            self,
            columns=[Column(heading, names), *rows],
            row_numbers=np.arange(len(columns)) + 2,
            is_turned=True,
        )


def printable(text: object) -> str:
    """Text with control characters spelled out, so that none reaches a terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))


def two_row_header(label: str, second: int) -> str:
    return (
        f"{label}, rows {second - 1} and {second}: the header seems to take more than one row. "
        "Make it one row, with a heading of its own over each column and no merged cells."
    )


def text_array(cells: Any) -> Any:
    return pa.array(cells, pa.large_string())


def matches(text: Any, pattern: str) -> Flags:
    """For each cell of an Arrow array, whether the pattern is found in it."""
    return np.asarray(pc.match_substring_regex(text, pattern))


def holds_words(column: Column) -> bool:
    """Whether it has some text, and no cell that may be a quantity, even a mistyped one."""
    if column.is_numeric or column.plain is not None:
        return False
    if any_match(column.first(20), _LIKE_A_QUANTITY):
        return False
    cells = column.distinct
    return not any_match(cells, _LIKE_A_QUANTITY) and not all_match(cells, _NO_NUMBER)


def all_match(text: Any, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(text, pattern)).as_py())


def any_match(text: Any, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())


def first_few(flags: Any) -> list[int]:
    """The places of enough true flags to fill a list of faults."""
    places: list[int] = np.flatnonzero(flags)[: MOST_FAULTS_PER_TABLE + 1].tolist()
    return places
