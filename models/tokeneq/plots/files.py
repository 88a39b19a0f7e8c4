"""Writing figures to files."""

from collections.abc import Iterable
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from tokeneq.errors import InputError
from tokeneq.io.tables.writing import replacing

# Without dates, the same figure gives the same bytes.
_METADATA = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def require_formats(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.suffix[1:].lower() not in _METADATA:
            raise InputError(f"{path}: a figure's name must end in .pdf, .svg or .png.")


def save(figure: Figure, *paths: Path, dpi: float = 200) -> None:
    """In the format that each name ends in. A file is replaced only once the new one is whole."""
    require_formats(paths)
    for path in paths:
        with replacing(path) as scratch, matplotlib.rc_context({"svg.hashsalt": "tokeneq"}):
            figure.savefig(scratch, dpi=dpi, metadata=_METADATA[path.suffix[1:].lower()])
