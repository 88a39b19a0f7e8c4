"""Notebooks are kept without their outputs. The site runs each, and shows it as a page."""

import re
from pathlib import PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from nbclient import execute
from nbconvert import MarkdownExporter
from traitlets.config import Config


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source in [file for file in files if file.src_uri.endswith(".ipynb")]:
        path = PurePosixPath(source.src_uri)
        with TemporaryDirectory() as folder:
            no_port = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
            notebook = execute(nbformat.reads(source.content_string, 4), folder, config=no_port)
        text, made = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
        # The theme styles only plain tables.
        text = re.sub(r"<style scoped>.*?</style>|(?<=<table)[^>]*", "", text, flags=re.S)
        text = text.replace("\n", f"\n\n[Download this notebook]({path.name})\n", 1)
        text = text.replace("![png]", "![The figure that this cell draws]")
        files.append(File.generated(config, str(path.with_suffix(".md")), content=text))
        for name, image in made["outputs"].items():
            files.append(File.generated(config, str(path.with_name(name)), content=image))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Links from other pages lead to the page, and not to the file."""
    own = PurePosixPath(page.file.src_uri).stem
    return re.sub(rf"\]\((?!{re.escape(own)}\.)([\w/-]+)\.ipynb\)", r"](\1.md)", markdown)
