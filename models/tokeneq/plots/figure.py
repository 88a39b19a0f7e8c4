"""A matplotlib figure that saves as journals require, and shows itself in a notebook."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from os import PathLike, fspath
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from tokeneq.plots import fonts
from tokeneq.plots.ticks import NameFormatter

_TRUETYPE = 42
_SCREEN_DPI = 96


class JournalFigure(Figure):
    """It needs no change to matplotlib's settings, and leaves none behind."""

    _keys: Sequence[Artist] = ()
    _columns, _heading = 1, ""

    @classmethod
    def blank(cls, width: float, height: float) -> "JournalFigure":
        figure = cls(
            figsize=(width, height), dpi=150, layout=ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06)
        )
        FigureCanvasAgg(figure)  # to measure text
        return figure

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
        lines = max(axes.get_xlabel().count("\n") for axes in self.axes)
        rows = sum(axes.get_xlabel() != "" for axes in self.axes) // 3 or 1
        return float(max(legend - 0.3, 0) + 0.15 * lines * rows)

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
            if (missing := fonts.unwritten(text.get_fontproperties(), words))
        }
        if wanting:
            families, missing = fonts.families_for(set().union(*wanting.values()))
            for text in wanting:
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
                if not all(map(fonts.has_bold, families)):
                    text.set_fontweight("normal")
            fonts.report(missing)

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
                    is_page or not fonts.embeds_as_truetype(text.get_fontproperties(), words)
                ):
                    text.set_path_effects([Normal()])  # which draws the letters as shapes
                    stack.callback(text.set_path_effects, [])
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Jupyter uses this until pyplot is imported, and from then on matplotlib's own display."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=2 * _SCREEN_DPI)
        return content.getvalue(), {"width": round(_SCREEN_DPI * self.get_figwidth())}


def _boxes_unremarked() -> ExitStack:
    """Matplotlib warns of every missing glyph at every drawing. MissingFont has said it once."""
    stack = ExitStack()
    if fonts.any_missing():
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
    return stack
