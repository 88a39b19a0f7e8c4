"""Choosing the page that suits what is to be reported, and writing it."""

from pathlib import Path

from tokeneq.analysis.welfare import Comparison
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.io.results.reading import SavedResult
from tokeneq.io.tables.table import printable
from tokeneq.report.equilibrium import page_of_saved, page_of_solved
from tokeneq.report.page import Page, write_page
from tokeneq.report.studies import page_of_study, page_of_trace
from tokeneq.studies.tables import Study
from tokeneq.studies.trace import Trace


def write_report(
    subject: Equilibrium | Comparison | SavedResult | Study | Trace,
    path: str | Path,
    *,
    title: str | None = None,
) -> None:
    """Write the findings as one HTML page that needs no other file.

    Args:
        subject: What `solve`, `compare`, `sweep`, `batch` or `trace` returned, or what was opened
            again. A result by itself is compared with its usual benchmark. A comparison with a
            baseline gives a page on the two policies.
        path: The file, which must end in `.html`.
        title: The page's title. By default it is the name of the file.

    Raises:
        InputError: If the file has another ending, or cannot be written.

    Examples:
        >>> import tokeneq
        >>> from pathlib import Path
        >>> result = tokeneq.solve(tokeneq.example("firms/shoven-whalley"), "newton")
        >>> tokeneq.write_report(result, "page.html", title="Two sectors")
        >>> "Two sectors" in Path("page.html").read_text()
        True
    """
    require_html(path := Path(path))
    write_page(page_of(subject, path.stem if title is None else title), path)


def require_html(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report's name must end in .html.")


def page_of(subject: Equilibrium | Comparison | SavedResult | Study | Trace, title: str) -> Page:
    title = printable(title)
    if isinstance(subject, Study):
        return page_of_study(subject, title)
    if isinstance(subject, Trace):
        return page_of_trace(subject, title)
    if isinstance(subject, SavedResult):
        return page_of_saved(subject, title)
    return page_of_solved(subject, title)
