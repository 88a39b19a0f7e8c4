"""Reading what a report's page says."""

import re

from tokeneq.report.text import PageTable, plain


def said(page):
    """The findings, by topic."""
    return {plain(one.topic): plain(one.text) for one in page.findings if one.text}


def shares_in(text):
    return [float(one.replace(",", "")) / 100 for one in re.findall(r"([-+]?[\d,.e]+)%", text)]


def tables_of(page):
    blocks = (block for section in page.sections for block in section.blocks)
    return {block.title: block for block in blocks if isinstance(block, PageTable)}


def rows_of(grid):
    """By the row's first cell."""
    return {plain(row[0]): list(map(plain, row[1:])) for row in grid.rows}
