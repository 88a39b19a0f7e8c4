"""A traced branch, and its files."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from tokeneq.equilibrium.allocation import html_tables
from tokeneq.errors import InputError, require_one_of
from tokeneq.io.tables.writing import FORMATS, staged, write_tables
from tokeneq.studies.tracing.endings import Ending

_RECORD, _FIGURE, _WORKBOOK = "trace.json", "trace.png", "trace"
_TABLES = ("path", "prices", "kinks")


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Checked equilibria along one parameter, in the order of the path."""

    parameter: str
    path: pd.DataFrame  # step, the parameter, event, stable and the headline figures
    prices: pd.DataFrame  # step, good, price
    kinks: pd.DataFrame | None  # who changes sides at which step; None if they were not sought
    ending: Ending
    critical_tax_rate: float | None  # the proved one, on a path of the tax rate
    notes: list[str]

    @property
    def folds(self) -> list[float]:
        """The values at which the parameter turns back."""
        return self.path.loc[self.path["event"] == "fold", self.parameter].tolist()

    @property
    def highest_rate_found(self) -> float | None:
        """On a path of a tax rate. It proves nothing about higher rates."""
        is_rate = self.parameter.partition("[")[0] == "tax_rate"
        return float(self.path[self.parameter].max()) if is_rate else None

    @property
    def findings(self) -> list[str]:
        """The folds, the end and the highest rate, in sentences."""
        folds = ", ".join(f"{fold:.9g}" for fold in self.folds)
        kinks = "not sought" if self.kinks is None else (self.path["event"] == "kink").sum()
        lines = [
            f"{len(self.path):,} equilibria along {self.parameter}, each checked independently.",
            f"Folds: {folds or 'none'}. Kinks: {kinks}.",
            self.ending.message,
        ]
        if self.critical_tax_rate is not None:
            rate = self.critical_tax_rate
            lines.append(
                f"Critical tax rate: {'infinite' if math.isinf(rate) else f'{rate:.7g}'} (proved)."
            )
        elif self.highest_rate_found is not None:
            lines.append(
                f"Highest tax rate reached: {self.highest_rate_found:.7g} (found, not proved). "
                "There may be equilibria at higher rates."
            )
        return lines

    def write(self, folder: str | Path, format: str = "csv") -> None:
        """Save the tables, `trace.json` and `trace.png`. Only an earlier trace is replaced."""
        from tokeneq.plots.traces import trace_figure

        folder = Path(folder)
        earlier = replaceable_files(folder, format)
        frames = zip(_TABLES, (self.path, self.prices, self.kinks), strict=True)
        tables = {name: [frame] for name, frame in frames if frame is not None}
        with staged(folder) as scratch:
            names = [*write_tables(tables, scratch, format, _WORKBOOK), _FIGURE]
            trace_figure(self.path, self.prices).savefig(scratch / _FIGURE)
            text = json.dumps(self._record() | {"files": names}, indent=2, ensure_ascii=False)
            (scratch / _RECORD).write_bytes(f"{text}\n".encode(errors="backslashreplace"))
            for name in (_RECORD, *names):
                (scratch / name).replace(folder / name)
            for name in earlier.difference(names, [_RECORD]):
                (folder / name).unlink(missing_ok=True)

    def _record(self) -> dict[str, Any]:
        critical = self.critical_tax_rate
        highest = {"value": self.highest_rate_found, "status": "found, not proved"}
        return {
            "format_version": 1,
            "command": "trace",
            "version": version("tokeneq"),
            "parameter": self.parameter,
            "folds": self.folds,
            "ending": self.ending._asdict(),
            "critical_tax_rate": "infinite" if critical == math.inf else critical,
            "highest_rate": None if self.highest_rate_found is None else highest,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return "\n".join([*self.findings, *self.notes])

    def _repr_html_(self) -> str:
        lines = pd.DataFrame({"": [*self.findings, *self.notes]})
        with pd.option_context("display.max_colwidth", None):
            events = self.path[self.path["event"] != ""]
            return html_tables("A branch of equilibria", {"Findings": lines, "Events": events})


def _names(format: str) -> set[str]:
    tables = [f"{_WORKBOOK}.xlsx"] if format == "xlsx" else [f"{one}.{format}" for one in _TABLES]
    return {_RECORD, _FIGURE, *tables}


def replaceable_files(folder: Path, format: str) -> set[str]:
    """Those of an earlier trace. Refuses a folder in which other files would be replaced."""
    require_one_of("format", format, FORMATS)
    earlier: set[str] = set()
    with suppress(OSError, ValueError, TypeError, KeyError):
        record = json.loads((folder / _RECORD).read_bytes())
        if record["command"] == "trace":
            earlier = {_RECORD, *record["files"]} & set().union(*map(_names, FORMATS))
    for name in sorted(_names(format) - earlier):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists and is not from an earlier trace, so it was left alone. "
                "Move it, or choose another folder."
            )
    return earlier
