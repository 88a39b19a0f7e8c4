"""Filling the template. It escapes all text, and figures are images that run no script."""

import re
from importlib.metadata import version
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from tokeneq.io.tables.writing import replacing
from tokeneq_cli.report.blocks import Grid, Page, Table
from tokeneq_cli.report.phrases import NAME_BEGINS, NAME_ENDS
from tokeneq_cli.report.pictures import pictures

_NAME = re.compile(f"{NAME_BEGINS}([^{NAME_BEGINS}{NAME_ENDS}]*){NAME_ENDS}")
# Window widths in rem. A table turns into cards below the first of them that has room for it.
_WIDTHS = (18, 20, 22.5, 24, 26, 30, 36, 42, 48, 54, 60, 64, 999)
_MARGINS, _PHONE = 2, 30
_ON_A_PHONE, _OTHERWISE = (0.8125, 0.6), (0.875, 0.9)  # a table's font and padding, as in style.css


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
    templates.tests["table"] = lambda block: isinstance(block, Table)
    sections = [section for section in page.sections if any(section.blocks)]
    tables = [one for section in sections for one in section.blocks if isinstance(one, Table)]
    columns = (
        max(len(grid.headings) for one in tables for grid in (one.grid, one.extremes) if grid)
        if tables
        else 0
    )
    return templates.get_template("template.html").render(
        page=page, sections=sections, columns=columns, widths=_WIDTHS, version=version("tokeneq")
    )


def write_page(page: Page, path: Path) -> None:
    text = html_of(page)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")
