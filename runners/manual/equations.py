"""Equations as GitHub takes them, turned into MathML, which browsers show with no script."""

import html
import logging
import re
from importlib.metadata import distribution
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_FONT = "STIXTwoMath-Regular.ttf"  # under the SIL Open Font License, whose notice is inside it
_FENCED = re.compile(r"^```math\n(.*?)\n```$", re.M | re.S)
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([.,:;)]*)', re.S)
# Between dollar signs GitHub reads these as Markdown first.
_SPOILT_INLINE = re.compile(r"\\\W|[*|]|\W_")
# MathML spaces function names, slashes and a leading minus otherwise than TeX does.
_AS_IN_TEX = {
    r"<m[io]>(log|exp|min|max|det)</m[io]>": r'<mo lspace="0.17em" rspace="0.1em">\1</mo>',
    r"<mo>(/|&#x0002F;)</mo>": r'<mo lspace="0" rspace="0">/</mo>',
    r"(?<=&#x00028;</mo>)<mo>&#x02212;": r'<mo form="prefix">&#x02212;',
}
_log = logging.getLogger("mkdocs.hooks.equations")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    font = str(distribution("ziamath").locate_file(f"ziamath/fonts/{_FONT}"))
    files.append(File.generated(config, f"assets/{_FONT}", abs_src_path=font))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _FENCED.sub(r"$$\n\1\n$$", markdown)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    def as_mathml(match: re.Match[str]) -> str:
        latex, inline = html.unescape(match[2]), match[1] == "span"
        mathml = convert(latex, display="inline" if inline else "block")
        if "\\" in mathml:  # which is how the converter passes over what it does not know
            _log.warning("%s: unknown command in %s", page.file.src_uri, latex)
        if inline and _SPOILT_INLINE.search(latex):
            _log.warning("%s: GitHub would misread $%s$", page.file.src_uri, latex)
        for pattern, spaced in _AS_IN_TEX.items():
            mathml = re.sub(pattern, spaced, mathml)
        # The punctuation after it must not begin a line.
        return f'<{match[1]} class="equation">{mathml}{match[3]}</{match[1]}>'

    return _MARKED.sub(as_mathml, content)
