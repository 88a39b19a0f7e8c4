"""Finding the tables among the files of a folder, and loading their bytes.

A zipped folder is read in memory, and never unpacked to disk. A file of a known format that is not
read is refused with the way to convert it.
"""

import bz2
import gzip
import hashlib
import io
import lzma
import re
import stat
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from tokeneq.economy.names import keyword
from tokeneq.errors import InputError, InputNote, suggestion
from tokeneq.io.tables import table as limits

_IN_R = "In R, convert it with write.csv({}, 'table.csv', row.names = FALSE)."
_IN_PYTHON = "In Python, convert it with pandas.{}(FILE).to_csv('table.csv')."
_EXPORT = "Export the table from it as CSV."
_UNPACK = "Unpack it, and give what it holds."
# How a file begins, what it then is, and the way to a table.
_OTHER_FORMATS = (
    (rb"\$FL[23]|.{,500}SPSS PORT FILE", "an SPSS file",
     f"In SPSS, save it as CSV or Stata. {_IN_R.format('haven::read_spss(FILE)')}"),
    (rb"RD[XAB][23]\r?\n", "an R workspace (RData)", _IN_R.format("get(load(FILE)[1])")),
    (rb"[XB]\n[\0\2\3]\0\0|A\r?\n[23]\r?\n\d", "an R data file (RDS)",
     _IN_R.format("readRDS(FILE)")),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "a SAS file",
     f"In SAS, save it as CSV with PROC EXPORT. {_IN_PYTHON.format('read_sas')}"),
    (rb"ARROW1\0|FEA1", "a Feather (Arrow) file", _IN_PYTHON.format("read_feather")),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", "In MATLAB, save it as CSV with writetable."),
    (rb"\x89HDF\r\n", "an HDF5 file", _IN_PYTHON.format("read_hdf")),
    (rb"\x80[\2\3][c\]}(]|\x80[\4\5]\x95", "a Python pickle", _IN_PYTHON.format("read_pickle")),
    (rb"\x93NUMPY", "a NumPy array", "Save it as CSV, with a header and a column of names."),
    (rb".{,4}\x07GAMSGDX", "a GAMS data file (GDX)", "Convert it to CSV with gdxdump."),
    (rb"(?:New MicroTSP|EViews File)", "an EViews workfile", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"\0\x01\0\0Standard (?:Jet|ACE)", "an Access database", _EXPORT),
    (rb"[\x03\x30\x83].[\1-\x0c][\1-\x1f].{8}\0\0", "a dBase file", _EXPORT),
    (rb"%PDF-\d", "a PDF document", "Copy the table into a spreadsheet, and save it as CSV."),
    (rb"(?:\xef\xbb\xbf)?\s*<(?i:\?xml|!doctype|html|table\b)", "an XML or HTML document",
     "Open it in a spreadsheet, and save it as xlsx or CSV."),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed with bzip2, xz or Zstandard", _UNPACK),
)  # fmt: skip

_OF_WORKBOOKS = {"[Content_Types].xml", "content.xml"}
_OF_OTHER_PROGRAMS = {
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "Index/Document.iwa": "a document of Apple's Numbers",
    "word/document.xml": "a Word document",
}

OTHER_NAMES = {"weights": "preferences"}
FIRM_TABLES = ("firm_inputs", "firm_outputs", "firms", "firm_nests")
RECORD_TABLE = "calibration_record"  # only we write it, so no other name is a misspelling of it

_TEXT = (".csv", ".tsv", ".txt")
_USUAL = (*(f"{suffix}.gz" for suffix in _TEXT), *_TEXT, ".xlsx", ".xlsm", ".parquet")
_SUFFIXES = (*_USUAL, ".xls", ".ods", ".numbers", ".dta")
_OTHER_DATA = (
    ".sav", ".zsav", ".por", ".rds", ".rda", ".rdata", ".sas7bdat", ".xpt", ".feather", ".arrow",
    ".xlsb", ".fods", ".dat", ".tab", ".psv", ".prn", ".dbf", ".mat", ".gdx", ".har", ".pq",
    ".pkl", ".h5", ".npy", ".npz", ".jsonl", ".zip", ".7z", ".gz", ".bz2", ".xz", ".zst",
)  # fmt: skip
_OTHER_WORDS = {"tests", "vests", "pests", "rests"}  # one letter from nests
_PROSE = {"readme", "license", "licence", "requirements", "changelog"}


@dataclass(frozen=True)
class Source:
    """A file's bytes, so that what is hashed is what is read, here or on another machine."""

    label: str  # for messages
    content: bytes

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @classmethod
    def load(cls, path: Path) -> "Source":
        if not path.is_file():
            reason = "is not an ordinary file" if path.exists() else "does not exist"
            raise InputError(f"{path} {reason}.")
        try:
            parquet = path.suffix.lower() == ".parquet"
            most = limits.MOST_PARQUET_BYTES if parquet else limits.MOST_TEXT_BYTES
            if path.stat().st_size > most:
                raise too_big(str(path), most)
            return cls(str(path), path.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None


_Files = list[tuple[str, Callable[[], Source]]]  # each name, and how to get the file


def load_sources(
    path: str | Path, known: Collection[str], tell_unread: bool = True
) -> dict[str, Source]:
    """A folder's tables by name. A single file is given under the empty name."""
    path = Path(path)
    if path.is_dir():
        try:
            found = sorted(file for file in path.iterdir() if not file.is_dir())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        files: _Files = [(file.name, partial(Source.load, file)) for file in found]
    elif (members := _zipped_folder(source := Source.load(path))) is None:
        return {"": source}
    else:
        files = [(name, load) for name, load in members if not _is_hidden(_last(name))]
        tables = [(name, load) for name, load in files if table_name(_last(name))]
        if len(tables := [one for one in tables if _looks_like_data(one[0], known)]) == 1:
            _note_unread(path, [name for name, _ in files if name != tables[0][0]], known)
            return {"": tables[0][1]()}
    sources, unread = _chosen(path, files, known)
    if tell_unread:
        _note_unread(path, unread, known)
    return sources


def _chosen(
    path: Path, files: _Files, known: Collection[str]
) -> tuple[dict[str, Source], list[str]]:
    names = {file: table_name(_last(file)) or "" for file, _ in files}
    main = next(iter(known))
    homes = sorted({file.removesuffix(_last(file)) for file in names if names[file] == main})
    if len(homes) > 1 and homes[0]:
        raise InputError(f"{path} holds several economies, in {', '.join(homes)}. Zip only one.")
    home = homes[0] if homes else ""
    names = {file: name for file, name in names.items() if file == home + _last(file)}
    known = in_force(known, names.values())
    sources: dict[str, tuple[str, Callable[[], Source]]] = {}
    faults, unread = [], []
    second = set(filter(is_second_choice, names))
    for file, load in sorted(files, key=lambda entry: entry[0] in second):
        name = OTHER_NAMES.get(names.get(file, ""), names.get(file, ""))
        if name in known and name not in sources:
            sources[name] = file, load
        elif name in sources and file not in second:
            faults.append(f"{path / sources[name][0]} and {path / file} are both the {name} table.")
        elif file not in second and (hint := _misspelling(name, known, names.values())):
            # A misspelt table must not be passed over, as its defaults would then apply.
            faults.append(
                f"{path / file} is not a known table.{hint} Rename it if so; if not, move it away."
            )
        else:
            unread.append(file)
    for file, load in files if main not in sources else ():
        if keyword(_last(file).partition(".")[0]) in ([main] if sources else known):
            refuse_other_formats(load())
    if faults:
        raise InputError(faults)
    order = sorted(sources, key=lambda name: sources[name][0])
    # Two large files load twice as fast side by side. Those of an archive share one stream.
    with ThreadPoolExecutor(2 if path.is_dir() else 1) as pool:
        loaded = pool.map(lambda name: sources[name][1](), order)
        return dict(zip(order, loaded, strict=True)), unread


def _zipped_folder(source: Source) -> _Files | None:
    """Each file's name and how to get it, or None if the source is no zipped folder."""
    if not source.content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(source.content))
    except Exception as error:  # a damaged directory raises errors of many kinds
        if not source.label.lower().endswith(".zip"):
            return None
        raise InputError(f"{source.label} is a damaged zip file: {error}.") from None
    for part, what in _OF_OTHER_PROGRAMS.items():
        if part in archive.namelist():
            raise InputError(
                f"{source.label} is {what}, which tokeneq does not read. Save the table as xlsx "
                "or CSV."
            )
    if _OF_WORKBOOKS.intersection(archive.namelist()):
        return None
    if len(archive.infolist()) > limits.MOST_ZIPPED_FILES:
        raise InputError(f"{source.label} holds more than {limits.MOST_ZIPPED_FILES:,} files.")
    sizes: list[int] = []

    def load(name: str, entry: zipfile.ZipInfo) -> Source:
        label = f"{source.label}/{name}"
        sizes.append(entry.file_size)
        if sum(sizes) > limits.MOST_ZIPPED_BYTES:
            raise too_big(f"{source.label}, decompressed,", limits.MOST_ZIPPED_BYTES)
        for is_odd, what in (
            (entry.flag_bits & 1, "has a password"),
            (stat.S_ISLNK(entry.external_attr >> 16), "is a link to another file"),
            # Only for these two does Python decompress no more than it is asked for.
            (entry.compress_type not in (0, zipfile.ZIP_DEFLATED), "is compressed in a rare way"),
        ):
            if is_odd:
                raise InputError(f"{label} {what}. Unzip the folder, and give that.")
        try:
            with archive.open(entry) as file:
                return Source(label, file.read(entry.file_size + 1))
        except Exception as error:
            raise InputError(f"{label} is damaged: {error}.") from None

    entries = ((entry.filename.replace("\\", "/"), entry) for entry in archive.infolist())
    return [
        (name, partial(load, name, entry))
        for name, entry in sorted(entries, key=lambda pair: pair[0])
        if not name.endswith("/") and "__MACOSX/" not in name
    ]


def table_name(file: str) -> str | None:
    """The table that a file's name stands for, or None if it is no table."""
    name = file.lower()
    suffix = next((suffix for suffix in _SUFFIXES if name.endswith(suffix)), None)
    return None if suffix is None or _is_hidden(name) else keyword(name.removesuffix(suffix))


def in_force(known: Collection[str], present: Collection[str]) -> Collection[str]:
    """Without a table of inputs or outputs, one called `firms` or the like is the user's own."""
    has_firms = FIRM_TABLES[0] not in known or any(name in present for name in FIRM_TABLES[:2])
    absent = [*(() if has_firms else FIRM_TABLES), *{RECORD_TABLE}.difference(present)]
    return [name for name in known if name not in absent]


def is_second_choice(label: str) -> bool:
    """A Stata file or another name gives way, as it is often what the usual file was made from."""
    file, _, sheet = _last(label.replace("\\", "/")).partition(", sheet ")
    is_other = table_name(file) in OTHER_NAMES or keyword(sheet.strip("'")) in OTHER_NAMES
    return is_other or file.lower().endswith(".dta")


def misspelt_table(name: str, known: Collection[str]) -> str:
    """A sentence that offers the table which was probably meant, or nothing."""
    return "" if keyword(name) in _OTHER_WORDS else suggestion(name, known, likeness=0.8)


def _misspelling(name: str, known: Collection[str], present: Collection[str]) -> str:
    is_copy = any(word in name and word in present for word in known)
    return "" if is_copy or not name else misspelt_table(name, known)


def _note_unread(path: Path, files: list[str], known: Collection[str]) -> None:
    if unread := [file for file in files if _looks_like_data(file, known)]:
        warnings.warn(
            f"{path}: not read: {', '.join(unread)}. Only one file is read for each of "
            f"{', '.join(known)}, in CSV, TSV, xlsx, xls, ods, Parquet or Stata format.",
            InputNote,
            stacklevel=2,
        )


def _looks_like_data(file: str, known: Collection[str]) -> bool:
    name = _last(file).lower()
    stem = keyword(name.partition(".")[0])
    is_table = name.endswith((*_SUFFIXES, *_OTHER_DATA)) and stem not in _PROSE
    return (is_table or stem in known) and not _is_hidden(name)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$"))  # the lock files of spreadsheet programs too


def _last(name: str) -> str:
    return name.rpartition("/")[2]


def refuse_other_formats(source: Source) -> None:
    """Raises if the file is of a known format that is not read. R compresses its files."""
    starts = [source.content[:600]]
    for mark, opened in ((b"\x1f\x8b", gzip.open), (b"BZh", bz2.open), (b"\xfd7zXZ", lzma.open)):
        if source.content.startswith(mark):
            with (
                suppress(OSError, EOFError, zlib.error, lzma.LZMAError),
                opened(io.BytesIO(source.content)) as file,
            ):
                starts.append(file.read(600))
    for pattern, what, cure in _OTHER_FORMATS:
        if any(re.match(pattern, start, re.DOTALL) for start in starts):
            raise InputError(f"{source.label} is {what}, which tokeneq does not read. {cure}")


def too_big(label: str, most: int) -> InputError:
    return InputError(
        f"{label} holds more than {most >> 20:,} MiB, the limit for its kind of file. "
        "Parquet takes the largest tables."
    )
