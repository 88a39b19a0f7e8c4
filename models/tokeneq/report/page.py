"""What a page is made of, and how it becomes one HTML file.

Every text is plain until the template escapes it, and figures are images that run no script. They
are reshaped from a journal's page to a size whose labels can still be read on a phone.
"""

import base64
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from tokeneq import __version__
from tokeneq.errors import TokeneqError
from tokeneq.io.tables.writing import replacing
from tokeneq.plots.axes import NameFormatter
from tokeneq.plots.figure import MissingFont, any_missing
from tokeneq.report.text import NAME_BEGINS, NAME_ENDS, Grid, PageTable

Drawing = tuple[str, Callable[[], Figure]]  # a caption, and how to draw what it describes
Block = str | PageTable | list[Drawing]
_INCHES = 4.2  # a phone shows this at four fifths of its size, and a desktop at about full size
_PANEL_INCHES = 2.2
_NAME_POINTS = 105  # a third of the width
_LEAST_START = 3  # letters
_PATH = re.compile(rb'<path d="[^"]*"')
_CSS_PIXELS = 96  # to an inch
_LARGEST_SVG = 120_000  # bytes; thousands of marks are smaller as pixels
_NAME = re.compile(f"{NAME_BEGINS}([^{NAME_BEGINS}{NAME_ENDS}]*){NAME_ENDS}")
# Window widths in rem. A table turns into cards below the first of them that has room for it.
_WIDTHS = (18, 20, 22.5, 24, 26, 30, 36, 42, 48, 54, 60, 64, 999)
_MARGINS, _PHONE = 2, 30
_ON_A_PHONE, _OTHERWISE = (0.8125, 0.6), (0.875, 0.9)  # a table's font and padding, as in style.css


class Finding(NamedTuple):
    topic: str
    text: str


class Headline(NamedTuple):
    label: str
    value: str
    scope: str  # its unit, and the period or scenario that it is for


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block | None]  # an empty one is left out


class Page(NamedTuple):
    """`status` is that of a result, or `mixed` for a study or trace that left questions open."""

    title: str
    description: str
    status: str
    verdict: str
    findings: Sequence[Finding]
    caveats: Sequence[str] = ()
    headlines: Sequence[Headline] = ()
    sections: Sequence[Section] = ()
    general_caveats: Sequence[str] = ()  # true of any study, so the terminal may leave them out


def write_page(page: Page, path: Path) -> None:
    text = html_of(page)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def html_of(page: Page) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters |= {
        "prose": _with_names,
        "css": _css_string,
        "drawn": pictures,
        "room": _room,
    }
    templates.tests["table"] = lambda block: isinstance(block, PageTable)
    sections = [section for section in page.sections if any(section.blocks)]
    tables = [one for section in sections for one in section.blocks if isinstance(one, PageTable)]
    grids = (grid for one in tables for grid in (one.grid, one.extremes) if grid)
    columns = max((len(grid.headings) for grid in grids), default=0)
    return templates.get_template("template.html").render(
        page=page, sections=sections, columns=columns, widths=_WIDTHS, version=__version__
    )


def _with_names(text: str) -> Markup:
    """A name in a right-to-left script cannot reorder the numbers round it."""
    return Markup(_NAME.sub(r"<bdi>\1</bdi>", str(escape(text))))


def _css_string(text: str) -> str:
    return re.sub(r"[^\w %]", lambda found: f"\\{ord(found[0]):06x} ", text)


def _room(grid: Grid) -> int:
    """The place of the least of the widths in which a table fits."""
    for place, width in enumerate(_WIDTHS):
        font, padding = _ON_A_PHONE if width < _PHONE else _OTHERWISE
        if font * sum(grid.widths) + padding * len(grid.widths) + _MARGINS <= width:
            return place
    return len(_WIDTHS) - 1


class Picture(NamedTuple):
    source: str  # a data: address
    caption: str
    width: int  # in CSS pixels
    height: int


def pictures(drawings: Iterable[Drawing]) -> list[Picture]:
    """A figure that does not apply, such as a price plane of free goods, is left out."""
    drawn = []
    for caption, draw in drawings:
        # The browser sets the text, and has fonts for all scripts.
        settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "tokeneq"}
        with warnings.catch_warnings(), matplotlib.rc_context(settings):
            warnings.simplefilter("ignore", MissingFont)
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            try:
                figure = draw()
            except TokeneqError:
                continue
            drawn.append(_picture(figure, caption))
    return drawn


def _picture(figure: Figure, caption: str) -> Picture:
    narrow(figure)
    kind, content = "svg+xml", _PATH.sub(_shortened, _saved(figure, "svg"))
    if len(content) > _LARGEST_SVG and not any_missing():  # pixels would show missing letters
        kind, content = "png", _saved(figure, "png")
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    width, height = (figure.get_size_inches() * _CSS_PIXELS).round()
    return Picture(source, caption, int(width), int(height))


def _shortened(path: re.Match[bytes]) -> bytes:
    """To a hundredth of a point."""
    return re.sub(rb"(\.\d\d)\d+|\n", rb"\1", path[0])


def _saved(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=format, dpi=220, metadata={"Date": None})
    return content.getvalue()


def narrow(figure: Figure) -> None:
    """Panels go one below another, titles and labels wrap, and long names lose their middle."""
    width, height = figure.get_size_inches()
    panels = [axes for axes in figure.axes if axes.get_subplotspec()]
    if (abreast := panels[0].get_gridspec().ncols) > 1:  # type: ignore[union-attr]
        _stack(figure, panels, abreast)
        height += (len(panels) - 1) * _PANEL_INCHES
    figure.set_size_inches(_INCHES, height * min(1.0, _INCHES / width) ** 0.15)
    figure.set_layout_engine("constrained", rect=(0, 0, 0.97, 1))  # a last tick juts out
    for axes in panels:
        labels = {axes.get_title("left"), axes.get_xlabel(), axes.get_ylabel()} - {""}
        for text in (*axes.get_children(), axes.xaxis.label, axes.yaxis.label):
            if isinstance(text, Text) and text.get_text() in labels:
                text.set_wrap(True)
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(ticks := axis.get_major_formatter(), NameFormatter):
                font = axis.majorTicks[0].label1.get_fontproperties()
                axis.set_major_formatter(NameFormatter(_fitted(ticks.names, font)))


def _fitted(names: Sequence[str], font: FontProperties) -> list[str]:
    """Names that would come to look alike stay as they are."""
    short = [_cut(name.replace(r"\$", "$"), font).replace("$", r"\$") for name in names]
    uses = Counter(short)
    return [cut if uses[cut] == 1 else name for cut, name in zip(short, names, strict=True)]


def _cut(name: str, font: FontProperties) -> str:
    if len(name) * font.get_size_in_points() <= _NAME_POINTS:  # no letter is wider than it is high
        return name
    points = text_to_path.get_text_width_height_descent(name, font, False)[0]
    if points <= _NAME_POINTS:
        return name
    room = max(int(len(name) * _NAME_POINTS / points) - 1, _LEAST_START + 1)
    # In a name that was shortened already, what follows the gap may be all that tells it apart.
    end = (name.partition("…")[2] or name[-(room // 2) :])[: room - _LEAST_START]
    return f"{name[: room - len(end)].partition('…')[0].rstrip()}…{end.lstrip()}"


def _stack(figure: Figure, panels: list[Axes], abreast: int) -> None:
    """Each gets the scale that it shared with the first in its row."""
    column = figure.add_gridspec(len(panels), 1)
    for place, axes in enumerate(panels):
        axes.set_subplotspec(column[place])
        axes.tick_params(labelleft=True)
        if not axes.get_ylabel():
            first = panels[place - place % abreast].yaxis.label
            axes.set_ylabel(first.get_text(), fontproperties=first.get_fontproperties())
