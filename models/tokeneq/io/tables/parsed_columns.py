"""Columns that Arrow has parsed. They answer as their text would, and build it only if asked."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from tokeneq.arrays import Floats, Indices
from tokeneq.io.tables.table import Column


class PlainNumbers(Column):
    """Every cell is a finite number in digits, with at most a sign, a point and an exponent."""

    is_numeric = False
    holds_numbers = True

    def __init__(self, heading: str, plain: Floats, head: Any, spelled: Callable[[], Any]) -> None:
        self.heading, self.plain, self._head, self._spelled = heading, plain, head, spelled

    @cached_property
    def cells(self) -> Any:
        return self._spelled()

    def first(self, rows: int) -> Any:
        return self._head[:rows] if rows <= len(self._head) else super().first(rows)

    def without_na(self) -> Column:
        return self


class CodedText(Column):
    """Each different cell is held once, as the names in a long table repeat millions of times."""

    is_numeric = False

    def __init__(self, heading: str, distinct: Any, codes: Indices) -> None:
        self.heading, self.distinct, self.codes = heading, distinct, codes

    @cached_property
    def cells(self) -> Any:
        return self.distinct.take(self.codes)

    def first(self, rows: int) -> Any:
        return self.distinct.take(self.codes[:rows])

    @classmethod
    def merging(cls, heading: str, cells: Any, codes: Any) -> "CodedText":
        """From `cells` that may repeat, in the order of their first codes."""
        once = cells.cast(pa.large_string()).dictionary_encode()
        if len(once.dictionary) < len(cells):
            codes = np.asarray(once.indices)[codes]
        return cls(heading, once.dictionary, codes)
