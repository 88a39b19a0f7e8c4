"""What all figures share: the `JournalFigure`, its style and layouts, its fonts, and saving it.

It saves as journals require, and shows itself in a notebook. Lines differ in dash and marker as
well as colour, so they survive grey print. Names that the figure's own font cannot write get
another installed font.
"""

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import colormaps, font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, listed, suggestion
from tokeneq.io.tables.writing import replacing
from tokeneq.plots.axes import NameFormatter
from tokeneq.plots.text import label, with_unit, wrapped

_reported: set[str] = set()  # the characters that a MissingFont has told of
_TRUETYPE = 42  # as a PostScript font type
_SCREEN_DPI = 96
# Without dates, the same figure gives the same bytes.
_METADATA = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
GREY, PALE = "#666666", "#EEEEEE"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>PX*"
RAMP = "viridis"
PAGE = 7.4  # inches across
MOST_NAMES = 45  # down an axis
ROW = 0.145  # inches for each of them


class JournalFigure(Figure):
    """It needs no change to matplotlib's settings, and leaves none behind."""

    _keys: Sequence[Artist] = ()
    _columns, _heading = 1, ""

    def finish(self, keys: Sequence[Artist] = (), columns: int = 2, heading: str = "") -> Figure:
        """Put the legend below the plot, where it hides nothing, and find fonts for all names."""
        self._keys, self._columns, self._heading = keys, columns, heading
        self.align_ylabels()
        self._find_fonts()
        if keys or heading:
            self._fit_legend()
        super().set_size_inches(self.get_figwidth(), self.get_figheight() + self._crowding())
        return self

    def _crowding(self) -> float:
        """The inches that a long legend, or long text under the panels, would take from them."""
        with _boxes_unremarked():
            legend = sum(one.get_window_extent().height for one in self.legends) / self.dpi
            tallest: dict[float, float] = {}  # of the panels' own legends, by row
            for axes in self.axes:
                if (own := axes.get_legend()) is not None:
                    row, height = axes.get_position().y0, own.get_window_extent().height / self.dpi
                    tallest[row] = max(tallest.get(row, 0.0), height)
        lines = max(axes.get_xlabel().count("\n") for axes in self.axes)
        rows = sum(axes.get_xlabel() != "" for axes in self.axes) // 3 or 1
        return float(max(legend - 0.3, 0) + 0.15 * lines * rows + sum(tallest.values()))

    def _fit_legend(self) -> None:
        heading = textwrap.fill(self._heading, int(14 * self.get_figwidth()))
        for columns in range(min(self._columns, len(self._keys)) or 1, 0, -1):
            self.legends.clear()
            # Labels go in afterwards, as a legend would drop one that starts with an underscore.
            legend = self.legend(
                self._keys, ["key"] * len(self._keys), loc="outside lower center", ncols=columns,
                frameon=False, fontsize="small", title=heading, title_fontsize="small",
                columnspacing=1.4,
            )  # fmt: skip
            for text, key in zip(legend.get_texts(), self._keys, strict=True):
                text.set_text(key.get_label())
            self._find_fonts(legend)
            with _boxes_unremarked():
                if legend.get_window_extent().width < 0.97 * self.bbox.width:
                    return

    def set_size_inches(self, w: Any, h: float | None = None, forward: bool = True) -> None:
        width = self.get_figwidth()
        super().set_size_inches(w, h, forward)
        if (self._keys or self._heading) and self.legends and width != self.get_figwidth():
            self._fit_legend()

    def _texts(self, within: Artist | None = None) -> Iterator[tuple[Text, str]]:
        """Each text with what it may say: a tick may come to bear any name on its axis."""
        names: dict[Text, str] = {}
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
            if isinstance(formatter := axis.get_major_formatter(), NameFormatter):
                joined = "".join(formatter.names)
                names |= {
                    tick.label1: joined for tick in (*axis.get_major_ticks(), *axis.majorTicks)
                }
        for text in dict.fromkeys([*(within or self).findobj(Text), *names]):
            yield text, names.get(text) or text.get_text()

    def _find_fonts(self, within: Artist | None = None) -> None:
        wanting = {
            text: missing
            for text, words in self._texts(within)
            if (missing := _unwritten(text.get_fontproperties(), words))
        }
        if wanting:
            families, missing = _families_for(set().union(*wanting.values()))
            for text in wanting:
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
                if not all(map(_has_bold, families)):
                    text.set_fontweight("normal")
            _warn_of(missing)

    def draw(self, renderer: Any) -> None:
        with _boxes_unremarked():
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        """As matplotlib's, but text is never embedded as a Type 3 font."""
        self._find_fonts()  # for any text that the user has added
        name = fspath(fname) if isinstance(fname, str | PathLike) else ""
        suffix = name.rpartition(".")[2] if "." in name else matplotlib.rcParams["savefig.format"]
        is_print = (options.get("format") or suffix).lower() in ("pdf", "ps", "eps")
        # PdfPages embeds its fonts when it is closed, under the user's own settings.
        is_page = hasattr(fname, "savefig") and matplotlib.rcParams["pdf.fonttype"] != _TRUETYPE
        with ExitStack() as stack, _boxes_unremarked():
            if not is_page:
                stack.enter_context(
                    matplotlib.rc_context({"pdf.fonttype": _TRUETYPE, "ps.fonttype": _TRUETYPE})
                )
            for text, words in self._texts() if is_print else ():
                if not text.get_path_effects() and (
                    is_page or not _embeds_as_truetype(text.get_fontproperties(), words)
                ):
                    text.set_path_effects([Normal()])  # which draws the letters as shapes
                    stack.callback(text.set_path_effects, [])
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Jupyter uses this until pyplot is imported, and from then on matplotlib's own display."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=2 * _SCREEN_DPI)
        return content.getvalue(), {"width": round(_SCREEN_DPI * self.get_figwidth())}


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


def blank(width: float, height: float) -> JournalFigure:
    layout = ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06)
    figure = JournalFigure(figsize=(width, height), dpi=150, layout=layout)
    FigureCanvasAgg(figure)  # to measure text
    return figure


def tidy(axes: Axes, across: str, up: str, title: str = "") -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold", wrap=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize="small")


def canvas(
    across: str, up: str, title: str, size: tuple[float, float] = (5.6, 5.6)
) -> tuple[JournalFigure, Axes]:
    figure = blank(*size)
    axes = figure.add_subplot()
    tidy(axes, with_unit(across), with_unit(up), title)
    return figure, axes


def line_styles(count: int, ordered: bool = False) -> list[dict[str, Any]]:
    """Lines for values in order run from dark to light."""
    colours: Any = COLOURS
    if ordered:
        colours = [tuple(one) for one in colormaps[RAMP](np.linspace(0, 0.85, count))]
    return [
        {
            "color": colours[k % len(colours)],
            "linestyle": DASHES[(k + k // 12) % len(DASHES)],
            "marker": MARKERS[k % len(MARKERS)],
        }
        for k in range(count)
    ]


def key(text: str, colour: str, dash: Any = "-", width: float = 1.5) -> Line2D:
    """A legend entry for lines that were drawn as contours."""
    return Line2D([], [], color=colour, linestyle=dash, linewidth=width, label=text)


def legend(figure: JournalFigure, *extra: Any, columns: int = 2) -> Figure:
    """Finish a figure, with a key to what is labelled in its first panel."""
    return figure.finish([*figure.axes[0].get_legend_handles_labels()[0], *extra], columns)


def panel_legend(axes: Axes, keys: Sequence[Artist], room: int) -> None:
    """Above one of several panels, with `room` letters across."""
    names = [str(key.get_label()) for key in keys]
    own = axes.legend(
        keys, ["key"] * len(keys), loc="lower left", bbox_to_anchor=(0, 1), frameon=False,
        ncols=max(1, min(3, (room + 8) // (max(map(len, names)) + 7))), fontsize="x-small",
        borderpad=0, borderaxespad=0.3, columnspacing=0.9, labelspacing=0.25, handlelength=2.2,
    )  # fmt: skip
    for text, name in zip(own.get_texts(), names, strict=True):
        text.set_text(name)


def price_unit(economy: Economy) -> str:
    if not economy.is_walrasian:
        return "tokens per unit"
    numeraire = economy.policy.numeraire
    return "relative" if numeraire is None else f"in {label(numeraire)}"


def place_of(names: pd.Index, name: str) -> int:
    if name not in names:
        raise InputError(f"There is no {names.name} {name!r}." + suggestion(str(name), names))
    return int(names.get_indexer(pd.Index([name]))[0])


def two_goods(economy: Economy, goods: Sequence[str] | None) -> list[int]:
    """The places of the goods on the two axes: by default the first two."""
    chosen = list(economy.goods[:2] if goods is None else goods)
    if economy.has_periods or len(set(chosen)) != 2 or len(chosen) != 2:
        raise InputError("This figure needs one period and two different goods.")
    return [place_of(economy.goods, good) for good in chosen]


def grid(count: int, abreast: int = 3) -> tuple[JournalFigure, list[Axes]]:
    """Several panels, at the width of a journal's page."""
    columns = 2 if count == 4 else min(count, abreast)
    rows = -(-count // columns)
    figure = blank(5.2 if count == 1 else PAGE, 0.4 + rows * (3.4, 2.65, 2.35)[columns - 1])
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def room_in(panels: Sequence[Axes]) -> int:
    """The letters that fit along one of them."""
    return {1: 44, 2: 32, 4: 32}.get(len(panels), 26)


def rows(count: int, columns: int, sharex: Any) -> tuple[JournalFigure, Any]:
    """Each row shares a scale."""
    figure = blank(max(PAGE, 0.9 + 1.3 * columns), 1.2 + count * (1.45 if count > 2 else 2.0))
    return figure, figure.subplots(count, columns, sharex=sharex, sharey="row", squeeze=False)


def tidy_in_row(axes: Axes, across: str, up: str, title: str = "", lift: float = 0) -> None:
    """Only the outer panels are labelled."""
    place: Any = axes.get_subplotspec()
    width = int(np.clip(90 / place.get_gridspec().ncols, 18, 40))
    tidy_panel(axes, across * place.is_last_row(), "", title, width, lift)
    axes.set_ylabel(wrapped(up, 22) * place.is_first_col(), fontsize="small")


def tidy_panel(
    axes: Axes, across: str, up: str, title: str = "", width: int = 28, lift: float = 0
) -> None:
    """Like `tidy`, for one of several. The title is raised by `lift` points."""
    tidy(axes, wrapped(across, width), wrapped(up, width))
    axes.set_title(
        wrapped(title, width - 4), loc="left", fontsize="small", fontweight="bold", pad=6 + lift
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize("small")


class MissingFont(UserWarning):
    """No installed font has some characters of a name, so a figure shows boxes for them."""


def any_missing() -> bool:
    return bool(_reported)


def _lacking(path: str, characters: Iterable[str]) -> set[str]:
    """The characters that the font in this file cannot write."""
    try:
        font = FT2Font(str(path))
    except (OSError, RuntimeError):  # removed or damaged since it was listed
        return set(characters)
    return {one for one in characters if not font.get_char_index(ord(one))}


def _files_of(font: FontProperties) -> list[str]:
    """The font's files, in the order in which they are tried for a character."""
    paths: list[str] = []
    for family in font.get_family():
        one = font.copy()
        one.set_family(family)
        with suppress(ValueError):
            paths.append(findfont(one, fallback_to_default=False))
    return paths or [findfont(font)]


def _unwritten(font: FontProperties, text: str) -> set[str]:
    missing = {one for one in text if not one.isascii()}
    for path in _files_of(font) if missing else ():
        missing = _lacking(path, missing)
    return missing


def _embeds_as_truetype(font: FontProperties, text: str) -> bool:
    """Matplotlib would embed PostScript outlines as if they were TrueType, which spoils a PDF."""
    missing = set(text)
    for path in () if text.isascii() else _files_of(font):
        left = _lacking(path, missing)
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


def _families_for(characters: set[str]) -> tuple[list[str], set[str]]:
    """A few families that write these characters, and the characters that none has."""
    _list_new_fonts()
    gaps: dict[str, set[str]] = {}
    for entry in sorted(fontManager.ttflist, key=_oddness):
        # The Last Resort font has a box for every character.
        if entry.name not in gaps and "lastresort" not in entry.name.lower().replace(" ", ""):
            gaps[entry.name] = _lacking(entry.fname, characters)
    families = []
    while characters:
        best = min(gaps, key=lambda name: len(gaps[name] & characters))
        if characters <= gaps[best]:
            break
        families.append(best)
        characters = characters & gaps[best]
    return families, characters


def _has_bold(family: str) -> bool:
    return any(one.name == family and one.weight in (700, "bold") for one in fontManager.ttflist)


def _warn_of(missing: set[str]) -> None:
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


def _boxes_unremarked() -> ExitStack:
    """Matplotlib warns of every missing glyph at every drawing. MissingFont has said it once."""
    stack = ExitStack()
    if any_missing():
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
    return stack
