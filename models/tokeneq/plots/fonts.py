"""Finding installed fonts for names that the figure's own font cannot write."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font

from tokeneq.errors import listed

_reported: set[str] = set()


class MissingFont(UserWarning):
    """No installed font has some characters of a name, so a figure shows boxes for them."""


def lacking(path: str, characters: Iterable[str]) -> set[str]:
    """The characters that the font in this file cannot write."""
    try:
        font = FT2Font(str(path))
    except (OSError, RuntimeError):  # removed or damaged since it was listed
        return set(characters)
    return {one for one in characters if not font.get_char_index(ord(one))}


def files_of(font: FontProperties) -> list[str]:
    """The font's files, in the order in which they are tried for a character."""
    paths: list[str] = []
    for family in font.get_family():
        one = font.copy()
        one.set_family(family)
        with suppress(ValueError):
            paths.append(findfont(one, fallback_to_default=False))
    return paths or [findfont(font)]


def unwritten(font: FontProperties, text: str) -> set[str]:
    missing = {one for one in text if not one.isascii()}
    for path in files_of(font) if missing else ():
        missing = lacking(path, missing)
    return missing


def embeds_as_truetype(font: FontProperties, text: str) -> bool:
    """Matplotlib would embed PostScript outlines as if they were TrueType, which spoils a PDF."""
    missing = set(text)
    for path in () if text.isascii() else files_of(font):
        left = lacking(path, missing)
        if left != missing and _has_postscript_outlines(str(path)):
            return False
        missing = left
    return True


@cache
def _has_postscript_outlines(path: str) -> bool:
    from fontTools.ttLib import TTFont

    with TTFont(path, fontNumber=0, lazy=True) as font:
        return "glyf" not in font


@cache
def _list_new_fonts() -> None:
    """Matplotlib keeps its list for ever, and so misses a font that was installed since."""
    known = {Path(entry.fname).resolve() for entry in fontManager.ttflist}
    for path in sorted(font_manager.findSystemFonts()):
        if Path(path).resolve() not in known:
            with suppress(OSError, RuntimeError, ValueError):  # such as a font of bitmaps
                fontManager.addfont(path)


def _oddness(entry: FontEntry) -> tuple[object, ...]:
    """Plain sans-serif fonts come first."""
    unusual = entry.style != "normal", entry.weight not in (400, "normal")
    return *unusual, "Sans" not in entry.name, "Mono" in entry.name, entry.name


def families_for(characters: set[str]) -> tuple[list[str], set[str]]:
    """A few families that write these characters, and the characters that none has."""
    _list_new_fonts()
    gaps: dict[str, set[str]] = {}
    for entry in sorted(fontManager.ttflist, key=_oddness):
        # The Last Resort font has a box for every character.
        if entry.name not in gaps and "lastresort" not in entry.name.lower().replace(" ", ""):
            gaps[entry.name] = lacking(entry.fname, characters)
    families = []
    while characters:
        best = min(gaps, key=lambda name: len(gaps[name] & characters))
        if characters <= gaps[best]:
            break
        families.append(best)
        characters = characters & gaps[best]
    return families, characters


def has_bold(family: str) -> bool:
    return any(one.name == family and one.weight in (700, "bold") for one in fontManager.ttflist)


def report(missing: set[str]) -> None:
    """Warn of each character once, however many figures it is in."""
    if new := sorted(missing - _reported):
        _reported.update(new)
        warnings.warn(
            f"No installed font can write {listed(new)}, so figures show boxes in their place. "
            "Install a font for that script, such as one of the free Noto family, and run this "
            "again.",
            MissingFont,
            stacklevel=2,
        )


def any_missing() -> bool:
    return bool(_reported)
