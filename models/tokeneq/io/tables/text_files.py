"""CSV and TSV files, however they were compressed, encoded and separated.

Any such file can be read row by row. A large clean one, with a header and then one full row on each
line, goes through Arrow instead, which is far quicker and gives the very same table. At any doubt
it is read row by row after all, and that is where every message about its form comes from.
"""

import codecs
import csv
import gzip
import io
import re
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.economy.names import SPACES, is_identifier, kind_of
from tokeneq.errors import InputError, InputNote
from tokeneq.io.tables import table as limits
from tokeneq.io.tables.numbers import PLAIN
from tokeneq.io.tables.records import (
    MOST_FOOTNOTES,
    Record,
    first_footnote,
    heads_its_rows,
    table_from,
)
from tokeneq.io.tables.sources import Source, too_big
from tokeneq.io.tables.table import (
    CodedText,
    Column,
    PlainNumbers,
    Table,
    all_match,
    any_match,
    matches,
    text_array,
)
from tokeneq.machine import available_cores

HEAD_ROWS = 100  # these decide which columns are parsed as numbers
BLOCK_BYTES = 1 << 22
LEAST_BLOCK_ROWS = 200  # or a very wide table would fall into millions of tiny arrays
_NAMING_COLUMNS = 3  # a period, a trader and a good
_CODED = pa.dictionary(pa.int32(), pa.string())

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)]
_SEPARATORS = "\t;|,"  # rarer ones first: they win a tie, as a comma may be a decimal mark
_SAMPLE_ROWS, _FEWEST_SAMPLED, _SAMPLE_BYTES = 60, 21, 1 << 19
LEAST_BYTES_FOR_ARROW = 1 << 15  # a smaller file is read before Arrow has started its threads


def read_text_table(source: Source, encoding: str | None) -> Table:
    content = _decompressed(source)
    line_feeds = _count(content, b"\n")
    if max(line_feeds, _count(content, b"\r")) > limits.MOST_ROWS:
        raise InputError(f"{source.label} has more than {limits.MOST_ROWS:,} rows. Use Parquet.")
    codec = _encoding_of(source.label, content, encoding)
    no_table = InputError(f"{source.label} is not a table: save it as CSV, xlsx or Parquet.")

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(content), codec, newline="")

    try:
        sample = list(islice(lines(), _rows_to_sample(_SAMPLE_ROWS, len(content), line_feeds)))
        if any("\x00" in line for line in sample):
            raise no_table
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', sample[0] if sample else "", re.I)
        separator = declared[1] if declared else _separator_of(sample)
        if not declared and separator != " " and len(content) >= LEAST_BYTES_FOR_ARROW:
            as_utf8 = _as_utf8(content, codec)
            line_feeds = line_feeds if as_utf8 is content else _count(as_utf8, b"\n")
            if (table := clean_table(source.label, as_utf8, separator, line_feeds)) is not None:
                return table
        records = _records(source.label, lines(), separator)
        return table_from(source.label, islice(records, bool(declared), None), separator)
    except UnicodeError as error:
        if codec in ("utf-16-le", "utf-16-be"):  # only its many zero bytes suggested that
            raise no_table from None
        raise InputError(f"{source.label} is not valid {codec} text: {error}.") from None


def _rows_to_sample(most: int, size: int, rows: int) -> int:
    """Fewer where they are very long."""
    return min(most, max(_FEWEST_SAMPLED, _SAMPLE_BYTES * rows // max(size, 1))) if rows else most


def _decompressed(source: Source) -> bytes:
    if not source.content.startswith(b"\x1f\x8b"):
        return source.content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(source.content)) as file:
            # Measured before it is kept, so that a bomb takes no memory.
            if file.seek(limits.MOST_TEXT_BYTES + 1) > limits.MOST_TEXT_BYTES:
                raise too_big(f"{source.label}, decompressed,", limits.MOST_TEXT_BYTES)
        return gzip.decompress(source.content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source.label} is a damaged gzip file: {error}.") from None


def _count(content: bytes, byte: bytes) -> int:
    """Several times faster than `bytes.count`."""
    codes, step = np.frombuffer(content, np.uint8), 1 << 18
    starts = range(0, len(codes), step) if byte in content else ()
    return sum(int(np.count_nonzero(codes[k : k + step] == ord(byte))) for k in starts)


def _encoding_of(label: str, content: bytes, stated: str | None) -> str:
    """`stated` applies only to a file that is not Unicode."""
    for mark, declared in _MARKS:
        if content.startswith(mark):
            return declared
    start = content[:2000]
    if start.count(0) > len(start) / 8:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return unmarked_encoding(label, content, stated)


def unmarked_encoding(label: str, content: bytes, stated: str | None) -> str:
    """UTF-8, or else the stated code page, or else the likeliest with a note."""
    if content.isascii() or _decodes(content, "utf-8"):
        return "utf-8"
    if stated is not None:
        try:
            "a".encode(stated)
        except LookupError:
            raise InputError(f"{stated!r} is not an encoding. Try one such as cp1250.") from None
        return stated
    _refuse_damaged_unicode(label, content)
    cells = dict.fromkeys(re.split(rb'[,;\t\r\n"]', content[: 1 << 22]))
    words = [cell for cell in cells if not cell.isascii()]
    codec = _likeliest_code_page(b" ".join(words[:500]), content)
    if codec is None:
        raise InputError(f"{label} is not Unicode text. Save it as UTF-8, or pass --encoding.")
    example = f", where one cell reads {words[0].decode(codec, 'replace')!r}" if words else ""
    warnings.warn(
        f"{label} is not Unicode, and was read as {codec}{example}. If that is wrong, pass "
        "--encoding or save it as UTF-8.",
        InputNote,
        stacklevel=2,
    )
    return codec


def _refuse_damaged_unicode(label: str, content: bytes) -> None:
    """Reading UTF-8 with a stray byte as a code page would garble every other accent."""
    text = content.decode("utf-8", "replace")
    bad = text.count("\ufffd")
    good = len(text) - len(text.encode("ascii", "ignore")) - bad
    if good > 2 * bad or (good and bad == 1):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{label}, line {line}: the file is UTF-8 text, except for a stray byte in this line. "
            "Retype the line, or name the true encoding with --encoding."
        )


def _likeliest_code_page(words: bytes, content: bytes) -> str | None:
    # Detectors do badly on a few names, so the two commonest pages are tried by their look first.
    if not re.search(rb"[\x80-\xff]{3}", words) and _decodes(content, "cp1252"):
        return "cp1252"
    letters = re.findall(r"[^\x00-\x7f]+", words.decode("cp1251", "replace"))
    cased = (word.islower() or word.istitle() or word.isupper() for word in letters)
    if (
        all(cased)
        and re.fullmatch("[А-яЁёЄєІіЇї]+", "".join(letters))
        and _decodes(content, "cp1251")
    ):
        return "cp1251"
    from charset_normalizer import from_bytes

    matches = from_bytes(words, cp_isolation=[*_CODE_PAGES, "gb18030"])
    return next((match.encoding for match in matches if _decodes(content, match.encoding)), None)


def _decodes(content: bytes, codec: str) -> bool:
    try:
        content.decode(codec)
    except UnicodeDecodeError:
        return False
    return True


def _separator_of(sample: list[str]) -> str:
    def regularity(separator: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(sample, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return widths.total(), max(widths.values(), default=0)

    # Our own header breaks a tie, which quoted names that hold other separators can bring about.
    ours = bool(sample) and re.match(r"(period|trader|good|nest|parameter),\S", sample[0])
    best = max(("," if ours else "") + _SEPARATORS, key=regularity)
    if _is_spaced(sample, regularity(best)[0]):
        return " "
    return best if regularity(best)[0] else ","


def _is_spaced(sample: list[str], otherwise_split: int) -> bool:
    """Whether spaces separate the cells, as R's `write.table` has them."""
    lines = [line.strip() for line in sample if line.strip()]
    if lines and re.fullmatch(r'"[^"]*"( +"[^"]*")+', lines[0]):
        return True
    numeric = [line for line in lines if re.search(r" [-+]?\.?\d[-+\d.,e%]*( |$)", line)]
    # Commas that all stand between digits are decimal marks.
    if not any(re.search(r"[\t;|]|(?<!\d),|,(?!\d)", line) for line in lines) and numeric:
        otherwise_split *= "," in lines[0]
    if len(numeric) <= 2 * otherwise_split:
        return False
    return " " in lines[0] and not is_identifier(lines[0])  # `Household name` heads one column


def _records(label: str, lines: io.TextIOWrapper, separator: str) -> Iterator[Record]:
    rows = (f"{line.strip()}\n" for line in lines) if separator == " " else lines
    reader = csv.reader(rows, delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            if reader.line_num != number and _swallows_rows(cells, separator):
                raise csv.Error("a quotation mark is opened and not closed")
            yield number, cells
    except csv.Error as error:
        raise InputError(f"{label}, near row {max(number, 1)}: {error}.") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    return bool(cells) and cells[-1].endswith(("\n", "\r")) and separator in cells[-1]


def _as_utf8(content: bytes, codec: str) -> bytes:
    """Empty if it is not valid, which reading row by row then reports."""
    if codec in ("utf-8", "utf-8-sig"):
        return content
    try:
        return content.decode(codec).encode("utf-8-sig")
    except UnicodeError:
        return b""


def clean_table(label: str, content: bytes, separator: str, line_feeds: int) -> Table | None:
    """`content` is UTF-8."""
    try:
        return _CleanText(content, separator, line_feeds).table(label)
    except (_Untidy, pa.ArrowInvalid, csv.Error, UnicodeError):
        return None


class _Untidy(Exception):
    pass


class _CleanText:
    def __init__(self, content: bytes, separator: str, line_feeds: int) -> None:
        self._content, self._separator = content, separator
        last = content[-1000:]
        self._end = len(content) - len(last) + len(last.rstrip(b"\r\n"))
        self._rows = line_feeds - content.count(b"\n", self._end)
        lines = islice(
            io.BytesIO(content),
            min(self._rows, _rows_to_sample(HEAD_ROWS, self._end, self._rows)) + 1,
        )
        self._head = self._split(
            line.decode("utf-8" if k else "utf-8-sig") for k, line in enumerate(lines)
        )
        self._width = len(self._head[0])

    @cached_property
    def _spelled(self) -> list[Any]:
        return self._parsed([pa.large_string()] * self._width)

    def _split(self, lines: Iterable[str]) -> list[list[str]]:
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True)
        rows = [[cell.strip(SPACES) for cell in row] for row in reader]
        if len(rows) != reader.line_num or not all(map(any, rows)) or len(set(map(len, rows))) != 1:
            raise _Untidy
        return rows

    def _ends_in_notes(self) -> bool:
        start = self._end
        for _ in range(min(self._rows, _rows_to_sample(MOST_FOOTNOTES, self._end, self._rows))):
            start = self._content.rindex(b"\n", 0, start)
        rows = self._split(self._content[start + 1 : self._end].decode().split("\n"))
        return first_footnote(list(enumerate(rows)), self._width) < len(rows)

    def table(self, label: str) -> Table:
        if not self._rows or not 1 < self._width <= limits.MOST_COLUMNS:
            raise _Untidy
        if not heads_its_rows(self._head) or self._ends_in_notes():
            raise _Untidy
        headings, *rows = self._head
        cells = text_array(list(chain.from_iterable(zip(*rows, strict=True))))
        heads = [cells.slice(start, len(rows)) for start in range(0, len(cells), len(rows))]
        plain = map(all, matches(cells, PLAIN).reshape(self._width, -1).tolist())
        try:
            parsed = self._parsed(list(map(self._type_of, range(self._width), heads, plain)))
        except pa.ArrowInvalid:  # perhaps only a cell such as 20%, further down
            parsed = self._spelled
        with ThreadPoolExecutor(available_cores()) as pool:
            each = pool.map if self._rows > self._width else map  # short columns do not repay it
            columns = list(each(self._column, range(self._width), headings, heads, parsed))
        if _has_empty_row(columns):
            raise _Untidy
        used = [one for one in columns if one.heading or one.plain is not None or _is_used(one)]
        return Table(label, used, np.arange(2, self._rows + 2), self._separator)

    def _type_of(self, place: int, head: Any, is_plain: bool) -> Any:
        """Only speed depends on this: a column of any type can give its text and its numbers."""
        may_name = place < min(_NAMING_COLUMNS, self._width - 1) and all_match(head, r"^\d+$")
        if may_name or kind_of(self._head[0][place]):
            return _CODED
        return pa.float64() if is_plain else _CODED

    def _parsed(self, types: list[Any]) -> list[Any]:
        from pyarrow import csv as arrow

        names = list(map(str, range(self._width)))
        block = max(BLOCK_BYTES, LEAST_BLOCK_ROWS * self._end // self._rows)
        parsed = arrow.read_csv(
            pa.BufferReader(pa.py_buffer(self._content)[: self._end]),
            arrow.ReadOptions(
                column_names=names,
                skip_rows=1,
                block_size=min(block, 1 << 28),
                use_threads=available_cores() > 1,
            ),
            arrow.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
            arrow.ConvertOptions(column_types=dict(zip(names, types, strict=True)), null_values=[]),
        )
        if parsed.num_rows != self._rows:
            raise _Untidy
        return list(parsed.columns)

    def _column(self, place: int, heading: str, head: Any, cells: Any) -> Column:
        if pa.types.is_dictionary(cells.type):
            coded = cells.unify_dictionaries().combine_chunks()
            return CodedText.merging(heading, _trimmed(coded.dictionary), np.asarray(coded.indices))
        if not pa.types.is_floating(cells.type):
            return Column(heading, _trimmed(cells.combine_chunks()))
        if np.isfinite(values := cells.to_numpy()).all():
            return PlainNumbers(heading, values, head, partial(self._text, place))
        return Column(heading, self._text(place))

    def _text(self, place: int) -> Any:
        return pc.utf8_trim(self._spelled[place].combine_chunks(), SPACES)


def _trimmed(cells: Any) -> Any:
    """The two parsers differ on a quote after a space, a break in a cell and a very long cell."""
    if any_match(cells, r'^ +"|[\r\n]'):
        raise _Untidy
    if pc.max(pc.binary_length(cells)).as_py() >= csv.field_size_limit():
        raise _Untidy
    return pc.utf8_trim(cells, SPACES)


def _is_used(column: Column) -> bool:
    return any(column.distinct[:2].to_pylist())


def _has_empty_row(columns: list[Column]) -> bool:
    if any(column.plain is not None for column in columns):
        return False
    empty = pa.scalar(True)
    for column in columns:
        empty = pc.and_(empty, pc.equal(column.text, ""))
        if not pc.any(empty).as_py():
            return False
    return True
