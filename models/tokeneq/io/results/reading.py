"""Opening a saved result, without its economy and without solving."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.equilibrium.allocation import html_tables
from tokeneq.errors import InputError
from tokeneq.io.saved import RESULT, SavedTables, read_summary, saved_folder, saved_names
from tokeneq.io.tables.labels import cell_numbers, repeated
from tokeneq.io.tables.numbers import Numbers


def read_result(folder: str | Path) -> "SavedResult":
    """Open what `write_result` or `tokeneq solve --out` saved, in any format and by any version.

    It needs no economy, and checks nothing again: `verify` does that.

    Args:
        folder: The folder that holds `summary.json`.

    Returns:
        The summary and the tables, which are read when you ask for them.

    Raises:
        InputError: The folder holds no result, or one that was left half written.

    Examples:
        >>> import tokeneq
        >>> tokeneq.write_result(tokeneq.solve(tokeneq.example("paper/tokens")), "out")
        >>> tokeneq.read_result("out").prices.round(3).to_dict()
        {'apples': 2.075, 'pears': 2.022}
    """
    folder = saved_folder(folder, RESULT)
    if (summary := read_summary(folder)) is None:
        raise InputError(f"{folder} has no readable {RESULT.record}, so it holds no result.")
    if summary.get("status") == "incomplete":
        raise InputError(f"The run that wrote {folder} was stopped halfway. Solve again.")
    return SavedResult(folder, summary)


class SavedResult:
    """A result that `read_result` opened. Its tables are labelled as an `Equilibrium`'s are.

    Asking for a table that was not saved raises an `InputError` that says why it is missing.

    Attributes:
        folder: Where it was saved.
        summary: The content of `summary.json`.
        status: `"equilibrium"`, `"no_monetary_equilibrium"`, `"not_found"` or `"demand"`.
        tables: The names of the tables that were saved.

    Examples:
        >>> import tokeneq
        >>> tokeneq.write_result(tokeneq.solve(tokeneq.example("paper/tokens")), "out")
        >>> saved = tokeneq.read_result("out")
        >>> saved.status, saved.holdings.shape, round(saved.summary["tax_revenue"], 6)
        ('equilibrium', (3, 2), 18.0)
    """

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder, self.summary, self.status = folder, summary, summary.get("status")
        has_tables = "equilibria" not in summary and "message" not in summary
        self._saved: SavedTables | None = None
        if has_tables:
            self._saved = SavedTables(folder.absolute(), RESULT, summary.get("files"))
        self.tables = tuple(self._saved.names if self._saved else ())

    @property
    def equilibria(self) -> list["SavedResult"]:
        """Each of those that `solve --all` found. Otherwise this one, or none."""
        if (found := self.summary.get("equilibria")) is None:
            return [self] if self.status == "equilibrium" else []
        return [read_result(self.folder / str(k + 1)) for k in range(len(found))]

    @property
    def prices(self) -> "pd.Series[float]":
        """Tokens per unit, by good or by period and good. Without tokens only ratios count."""
        return self._labelled("prices", "price")["price"]

    @property
    def excess_demand(self) -> "pd.Series[float]":
        """Demand less supply, in units of each good. Saved only for demand at given prices."""
        return self._labelled("prices", "excess_demand")["excess_demand"]

    @property
    def holdings(self) -> pd.DataFrame:
        """Quantities per member, as traders by goods."""
        return self._by_good("holding")

    @property
    def trades(self) -> pd.DataFrame:
        """Net purchases per member: positive for a good bought, negative for one sold."""
        return self._by_good("bought") - self._by_good("sold")

    @property
    def allocation(self) -> pd.DataFrame:
        """The long table: a row for each trader and good."""
        names, numbers = self._parts("allocation")
        keys = {kind: index.take(codes) for kind, (codes, index) in names.items()}
        return pd.DataFrame(keys | numbers)

    @property
    def balance_sheets(self) -> pd.DataFrame:
        """What each trader received and paid, in tokens per member."""
        return self._labelled("balance_sheets")

    @property
    def welfare(self) -> pd.DataFrame:
        """Each trader's utility before and after trade, and any comparison that was saved."""
        return self._labelled("welfare")

    @property
    def periods(self) -> pd.DataFrame:
        """Tokens, prices and rates by period (0.02 is 2%). Saved only for an economy over time."""
        return self._labelled("periods")

    @property
    def firms(self) -> pd.DataFrame:
        """Each firm's activity and accounts. Saved only for an economy with firms."""
        return self._labelled("firms")

    @property
    def activity(self) -> "pd.Series[float]":
        """By firm, the multiple of its stated quantities at which it runs."""
        return self._labelled("firms", "activity")["activity"]

    @property
    def firm_trades(self) -> pd.DataFrame:
        """The long table of what each firm has bought and sold."""
        return self._labelled("firm_trades").reset_index()

    @property
    def deciles(self) -> pd.DataFrame:
        """Who gains and loses by wealth decile, as `Incidence.by_decile`. Saved by a comparison."""
        table = self._labelled("deciles")
        return table.set_axis(table.index.astype(np.int64))

    @property
    def groups(self) -> pd.DataFrame:
        """The same by the traders' `group`, if they have one."""
        return self._labelled("groups")

    def _parts(self, name: str, *needed: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """By heading: the codes and names of the labels, and the numbers."""
        if self._saved is None:
            why = self.summary.get("message") or "Choose one, as in saved.equilibria[0]."
            what = "several equilibria" if "equilibria" in self.summary else "no equilibrium"
            raise InputError(f"{self.folder} holds {what}. {why}")
        table, keys = self._saved[name], RESULT.tables[name].keys
        columns = {column.key: column for column in table.columns if not column.is_unnamed}
        if missing := {*keys, *needed} - columns.keys():
            raise InputError(f"{table.label} lacks the column {min(missing)!r}.")
        names = {
            kind: (one.codes, pd.Index(saved_names(table, one), dtype=object, name=kind))
            for kind in dict.fromkeys(("period", *keys))
            if (one := columns.pop(kind, None))
        }
        reader = Numbers(table, list(columns.values()), None)
        numbers = {key: reader.column(one, infinite=True) for key, one in columns.items()}
        if table.faults:
            raise InputError(dict.fromkeys(table.faults))
        if repeated(cell_numbers([(codes, len(index)) for codes, index in names.values()])).any():
            raise InputError(f"{table.label} has two rows for one {' and '.join(names)}.")
        return names, numbers

    def _labelled(self, name: str, *needed: str) -> pd.DataFrame:
        names, numbers = self._parts(name, *needed)
        levels = [index.take(codes) for codes, index in names.values()]
        index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
        return pd.DataFrame(numbers, index)

    def _by_good(self, heading: str) -> pd.DataFrame:
        names, numbers = self._parts("allocation", heading)
        *rows, goods = (index for _, index in names.values())
        index = pd.MultiIndex.from_product(rows) if len(rows) > 1 else rows[0]
        if len(numbers[heading]) != len(index) * len(goods):
            raise InputError(f"{self.folder}: allocation needs a row for each trader and good.")
        values = np.empty(len(index) * len(goods))
        cells = cell_numbers([(codes, len(one)) for codes, one in names.values()])
        values[cells] = numbers[heading]
        return pd.DataFrame(values.reshape(len(index), -1), index, goods)

    @property
    def _headline(self) -> str:
        count = len(self.summary.get("equilibria", ()))
        what = f"{count} equilibria" if count > 1 else self.status
        return f"Saved result: {what}; tables: {', '.join(self.tables) or 'none'}"

    def __repr__(self) -> str:
        return f"<{self._headline}; in {self.folder}>"

    def _repr_html_(self) -> str:
        shown = {"Prices": self.prices.to_frame()} if "prices" in self.tables else {}
        return html_tables(escape(self._headline), shown)
