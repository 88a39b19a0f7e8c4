"""Scenarios, the chains in which workers take them, and the rows that come back."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from tokeneq.studies.bases import Base
from tokeneq.studies.parameters import Changes

Cells = dict[str, Any]
DETAILS = ("critical_tax_rate", "method", "iterations", "max_residual")
WELFARE = ("utility_before", "utility_after", "equivalent_variation", "ev_share")
# Studies resume across releases. Raise this only when stored rows are known to be wrong.
_RESULTS_REVISION = 1


class Scenario(NamedTuple):
    name: str
    base: Base | None  # None if `fault` says why it cannot be run
    changes: Changes
    shown: Cells  # further cells of its row
    fault: str = ""


@dataclass(frozen=True)
class Settings:
    method: str
    formulation: str
    time_limit: float
    ipopt_options: Mapping[str, str | int | float]
    ipopt_executable: str | None = None

    @property
    def begins_with_ipopt(self) -> bool:
        """Under `auto`, one who names an Ipopt or its settings means it to be used."""
        named = bool(self.ipopt_executable or self.ipopt_options) or self.formulation != "compact"
        return self.method == "ipopt" or (self.method == "auto" and named)

    def described(self) -> dict[str, Any]:
        """Without what is unset, so that a new setting leaves stored rows their keys."""
        return {name: value for name, value in asdict(self).items() if value is not None}


class Row(NamedTuple):
    """The numbers of the long tables stay binary, as text would cost more than the solve."""

    cells: Cells
    lasting: bool  # whether resuming keeps it; a time-out or a crash is tried again
    found: Cells | None = None  # of an equilibrium: solver, prices, interest and seconds
    labels: str = ""  # JSON: for each of the long tables, the columns that name its rows
    prices: bytes = b""  # little-endian doubles
    welfare: bytes = b""  # the same, one column of WELFARE after another
    deciles: bytes = b""  # likewise
    groups: bytes = b""


def failed(status: str, message: str, lasting: bool = False) -> Row:
    return Row({"status": status, "message": message.replace("\n", " ")}, lasting)


class Task(NamedTuple):
    """A chain of scenarios on one economy. Those without a `known` row are to be solved."""

    base: Base
    settings: Settings
    changes: list[Changes]
    known: list[Row | None]


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def in_order(changes: Changes) -> list[tuple[str, float | str]]:
    return sorted((str(name), value) for name, value in changes.items())


def keys_of(base: Base, settings: Settings, chain: list[Changes]) -> Iterator[str]:
    """A row depends on the scenarios before it in its chain, so its key covers them too."""
    reading = base.decimal, base.encoding, base.layout.stated()
    key = digest(_RESULTS_REVISION, base.hashes, reading, settings.described())
    for changes in chain:
        yield (key := digest(key, in_order(changes)))
