"""The pages that are not kept in `docs`: the README, the API and the commands' help."""

import json
import re
from pathlib import Path
from typing import Any

import click
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from manual.public import exported, members, published, section
from tokeneq_cli.main import main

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
    "plots": ("Plots", ("plots",)),
    "errors": ("Errors", ("errors",)),
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = Path(config.docs_dir).with_name("README.md").read_text(encoding="utf-8")
    pages = {"index.md": re.sub(r'(?<=[("])docs/', "", readme), "commands.md": _commands()}
    for name, text in (pages | _api()).items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    return markdown + _index_of_names() if page.file.src_uri == "api.md" else markdown


def on_post_page(output: str, page: Page, **_: Any) -> None:
    if fetched := re.search(r'(?: src|<link [^>]*href)="((?:https?:)?//[^"]*)', output):
        raise PluginError(f"{page.file.src_uri} would not work offline: it loads {fetched[1]}.")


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
        raise PluginError(f"No API page takes the module of {', '.join(left)}.")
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
