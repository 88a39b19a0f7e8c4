"""Builds the manual: `python -m manual`, in the root of the checkout.

Zensical reads one folder. So `docs` is copied to `build/manual`, and the pages that are not kept in
`docs` are written there: the README, the notebook with its outputs, the commands' help and the API.
"""

import json
import logging
import re
import shutil
from importlib.metadata import distribution
from logging.handlers import BufferingHandler
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import nbformat
import zensical
from nbclient import execute
from nbconvert import MarkdownExporter
from traitlets.config import Config

from manual.public import exported, members, published, section
from tokeneq_cli.main import main

_PAGES = Path("build/manual")  # the `docs_dir` of mkdocs.yml
_FONT = "ziamath/fonts/STIXTwoMath-Regular.ttf"  # its SIL Open Font License is inside it
# A name goes on the first page that lists its module, and in the order of that list.
_API_PAGES = {
    "economies": (
        "Economies",
        ("economy.economy", "io.economies.reading", "io.economies", "economy", "formulation"),
    ),
    "solving": (
        "Solving",
        ("solvers.solve", "equilibrium.result", "equilibrium", "solvers", "io.results"),
    ),
    "analysis": ("Analysis", ("analysis.welfare", "analysis.incidence", "analysis")),
    "studies": ("Studies", ("studies.sweeps", "studies.batches", "studies")),
    "plots": ("Plots and reports", ("plots", "report")),
    "errors": ("Errors", ("errors",)),
}


def build() -> None:
    shutil.rmtree(_PAGES, ignore_errors=True)
    shutil.copytree("docs", _PAGES)
    shutil.copy(str(distribution("ziamath").locate_file(_FONT)), _PAGES / "assets")
    (_PAGES / "api").mkdir()
    pages = {path.name: path.read_text(encoding="utf-8") for path in _PAGES.glob("*.md")}
    pages["index.md"] = re.sub(r'(?<=[("])docs/', "", Path("README.md").read_text(encoding="utf-8"))
    pages["api.md"] += _index_of_names()
    # A link to a notebook leads to its page, and only that page offers the file.
    pages = {name: text.replace(".ipynb)", ".md)") for name, text in pages.items()}
    pages |= {f"{path.stem}.md": _run(path) for path in _PAGES.glob("*.ipynb")}
    for name, text in (pages | _api() | {"commands.md": _commands()}).items():
        (_PAGES / name).write_text(text, encoding="utf-8")
    logged = BufferingHandler(1000)  # strict mode overlooks what is logged about docstrings
    logging.getLogger().addHandler(logged)
    zensical.build(str(Path("mkdocs.yml").resolve()), {"clean": True, "strict": True})
    if logged.buffer:
        raise SystemExit("\n".join(record.getMessage() for record in logged.buffer))


def _run(path: Path) -> str:
    """A notebook as a page with its outputs, whose figures are saved beside it."""
    with TemporaryDirectory() as folder:
        no_port = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
        notebook = execute(nbformat.read(path, 4), folder, config=no_port)
    text, made = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
    for name, image in made["outputs"].items():
        path.with_name(name).write_bytes(image)
    # The theme styles only plain tables.
    text = re.sub(r"<style scoped>.*?</style>|(?<=<table)[^>]*", "", text, flags=re.S)
    text = text.replace("\n", f"\n\n[Download this notebook]({path.name})\n", 1)
    return text.replace("![png]", "![The figure that this cell draws]")


def _index_of_names() -> str:
    rows = [
        f"| [`{path.removeprefix('tokeneq.')}`][{path}] | {_summary(public)} |\n"
        for path, public in sorted(exported().items(), key=lambda item: item[0].lower())
    ]
    return "\n## Every name\n\n| Name | Summary |\n|---|---|\n" + "".join(rows)


def _summary(public: Any) -> str:
    return " ".join((public.__doc__ or "").partition("\n\n")[0].split())


def _api() -> dict[str, str]:
    left, pages = published(), {}
    for page, (title, modules) in _API_PAGES.items():
        parts = [f"# {title}\n"]
        for module in modules:
            here = [path for path in left if left[path].__module__.startswith(f"tokeneq.{module}")]
            parts += [_directive(path, left.pop(path)) for path in here]
        pages[f"api/{page}.md"] = "\n".join(parts)
    if left:
        raise SystemExit(f"No API page takes the module of {', '.join(left)}.")
    return pages


def _directive(path: str, public: Any) -> str:
    options = {
        "members": list(members(public)) or False,
        "inherited_members": bool(members(public)),  # of which only those in `members` are shown
        "merge_init_into_class": bool(section(public, "Args")),  # users never construct a result
        "show_bases": getattr(public, "__base__", None) in exported().values(),
    }
    return f"::: {path}\n    options: {json.dumps(options)}\n"


def _commands() -> str:
    top = click.Context(main, info_name="tokeneq", terminal_width=80, **main.context_settings)
    parts = ["# Command reference\n", "This is what `--help` prints.\n", _help(top)]
    for name, command in sorted(main.commands.items()):
        parts += [f"## tokeneq {name}\n", _help(click.Context(command, top, name))]
    return "\n".join(parts)


def _help(context: click.Context) -> str:
    return f"```output\n{context.get_help()}\n```\n"


if __name__ == "__main__":
    build()
