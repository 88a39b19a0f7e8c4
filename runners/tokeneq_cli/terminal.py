"""Writing to the terminal. Users' text is never read as markup or passed on as control codes."""

import os
import re
import sys
from typing import TextIO

import click
from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from tokeneq.io.tables.names import printable

# In the context's `meta` while --quiet or --json hides the output: the true standard error.
UNSILENCED = "tokeneq.unsilenced"
_NARROWEST = 20


def console(stream: TextIO | None = None) -> Console:
    return Console(file=stream, markup=False, highlight=False, emoji=False)


def width(stream: TextIO | None = None) -> int:
    """That of the terminal or of COLUMNS, and otherwise 80."""
    return max(console(stream).width, _NARROWEST)


def legible(text: object, stream: TextIO | None = None) -> str:
    """As it will appear, so that it can be measured: what the stream cannot show is spelled out."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def wrapped(text: str, room: int, indent: str = "", keep_paths: bool = False) -> list[str]:
    """Lines of at most `room` cells, with `indent` before all but the first. Nothing is dropped."""
    if cell_len(text) <= room:
        return [text]
    lines = [""]
    for gap, word in re.findall("( *)([^ ]+)", text):
        if cell_len(lines[-1] + gap + word) <= room:
            lines[-1] += gap + word
            continue
        if lines[-1]:
            lines.append(indent)
        else:
            lines[-1] = gap
        while cell_len(lines[-1] + word) > room and not (keep_paths and os.sep in word):
            part = chop_cells(word, max(room - cell_len(lines[-1]), 2))[0]
            lines[-1], word = lines[-1] + part, word[len(part) :]
            lines.append(indent)
        lines[-1] += word
    return lines


def write(lines: list[str], stream: TextIO | None = None, style: str = "") -> None:
    console(stream).print(Text("\n".join(lines), style=style), soft_wrap=True)


def _prose(text: str, stream: TextIO) -> None:
    """Wrapped for a terminal. In a log or a pipe a message stays one line, for searching."""
    lines = [text := legible(text, stream)]
    if stream.isatty() or "COLUMNS" in os.environ:
        indent = text[: len(text) - len(text.lstrip(" "))]
        lines = wrapped(text, width(stream), indent + "  " * bool(indent), keep_paths=True)
    write(lines, stream)


def _unsilenced() -> TextIO | None:
    context = click.get_current_context(silent=True)
    return context.meta.get(UNSILENCED) if context else None


def say(text: str = "", despite_quiet: bool = False) -> None:
    """`despite_quiet` is for a failure or a warning, which a script then gets on standard error."""
    _prose(text, (_unsilenced() if despite_quiet else None) or sys.stdout)


def complain(text: str) -> None:
    """On standard error, whatever is silenced."""
    _prose(text, _unsilenced() or sys.stderr)
