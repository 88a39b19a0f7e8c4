"""Records that were released as pairs, and have gained fields since."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

_Record = TypeVar("_Record", bound="Pair")


@dataclass(frozen=True, eq=False)
class Pair:
    """Unpacks as its first two fields, like a named tuple of them."""

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, field.name) for field in fields(self)[:2])

    def __getitem__(self, place: Any) -> Any:
        return tuple(self)[place]

    def __len__(self) -> int:
        return 2

    def _replace(self: _Record, **changes: Any) -> _Record:
        return replace(self, **changes)
