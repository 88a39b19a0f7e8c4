"""Firms as a user states them, by name, and what can be wrong with them."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import Flags, Floats
from tokeneq.economy import labelled, validation
from tokeneq.economy.labelled import Axis
from tokeneq.economy.nests import Nests
from tokeneq.economy.production import Production, Technology
from tokeneq.economy.schema import BY_FIRM, OF_A_SIDE
from tokeneq.errors import InputError, InputNote, listed, suggestion
from tokeneq.formats import counted

SIDES = ("input", "output")
_MOST_NAMED = 20


class Firms:
    """Firms with constant returns, for `Economy(..., firms=...)`. They never change.

    The quantities are those of an activity of 1, at the reference prices. A "table" is a frame of
    firms by goods, or a mapping such as `{"bakery": {"flour": 2}}`, and may leave cells out. It may
    also be an array with all of the economy's goods. An argument "by firm" is one value for all, a
    sequence, or a mapping by name.

    Args:
        inputs: A table of what each firm uses, or a long frame with the columns firm, good and
            quantity, and perhaps price and tax_rate.
        outputs: What each firm makes, in the same forms.
        elasticity: The elasticity of substitution between inputs. 0 is fixed proportions, and 1 is
            Cobb-Douglas. By firm.
        transformation: The elasticity of transformation between outputs. By firm.
        productivity: A factor on all of a firm's outputs. By firm.
        input_prices: A table of the prices, with any tax, at which the firm would choose the stated
            inputs. They are 1 by default.
        output_prices: The same for outputs, less any tax.
        input_tax_rates: A table of rates that prevail over the policy's (0.2 is 20%), or one rate
            for all. A negative rate is a subsidy.
        output_tax_rates: Likewise, the share of its sales that the firm pays. By default 0.
        names: Names for the rows of arrays.

    Attributes:
        names: The firms' names, in order.

    Raises:
        InputError: With every fault that was found.

    Examples:
        >>> import tokeneq
        >>> firms = tokeneq.Firms({"bakery": {"labour": 2}}, {"bakery": {"bread": 1}})
        >>> economy = tokeneq.Economy(
        ...     [[10]], {"bread": 1}, goods=["labour"], firms=firms, tax_rate=0.1, tokens=1
        ... )
        >>> tokeneq.solve(economy).activity.round(6).to_dict()
        {'bakery': 5.0}
    """

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        *,
        elasticity: Any = 0.0,
        transformation: Any = 0.0,
        productivity: Any = 1.0,
        input_prices: Any = None,
        output_prices: Any = None,
        input_tax_rates: Any = None,
        output_tax_rates: Any = None,
        names: Any = None,
    ) -> None:
        given, tables = dict(locals()), dict[str, Any]()
        for side in SIDES:
            tables |= _tables_of(side, given[f"{side}s"])
        frames = [tables[f"{side}s"] for side in SIDES]
        if all(isinstance(one, pd.DataFrame) for one in frames):
            self.axis = _union("firm", [one.index for one in frames])
            self._goods = _union("good", [one.columns for one in frames])
        elif np.ndim(frames[0]) == 2 and np.shape(frames[0]) == np.shape(frames[1]):
            self.axis, self._goods = map(Axis, ("firm", "good"), np.shape(frames[0]))
        else:
            raise InputError(
                "inputs and outputs must both be tables with names, or both be arrays of firms by "
                "goods with one shape."
            )
        if names is not None and len(names) != self.axis.size:
            raise InputError(f"names has {len(names)} names for {counted(self.axis.size, 'firm')}.")
        self.axis = self.axis if names is None else Axis.named("firm", names, "names")
        self.names = self.axis.names()
        self._values: dict[str, Floats] = {
            name: np.full(self.axis.size, field.default) for name, field in BY_FIRM.items()
        }
        shape = self.axis.size, self._goods.size
        for name, field in OF_A_SIDE.items():
            self._values[name] = np.full(shape, np.nan if field.default is None else field.default)
        self._lay_over(tables)
        others = {name: given[name] for name in self._values.keys() - {"inputs", "outputs"}}
        self._lay_over({name: value for name, value in others.items() if value is not None})
        self._validate()

    def _lay_over(self, changes: Mapping[str, Any]) -> None:
        for name, change in changes.items():
            before = self._values[name]
            if name in BY_FIRM:
                new = labelled.numbers_along(self.axis, change, name, np.nan)
            elif labelled.is_scalar(change):
                used = self._values[f"{name.split('_')[0].removesuffix('s')}s"] > 0
                new = np.where(used, labelled.as_floats(change, name), np.nan)
            elif isinstance(change := _as_frame(change, name), pd.DataFrame):
                new = np.full(before.shape, np.nan)
                rows = self.axis.places(Axis.named("firm", change.index, name), name)
                columns = self._goods.places(Axis.named("good", change.columns, name), name)
                new[np.ix_(rows, columns)] = labelled.as_floats(change.to_numpy(), name)
            elif (new := labelled.as_floats(change, name)).shape != before.shape:
                raise InputError(f"{name} has shape {new.shape}, not {before.shape}.")
            self._values[name] = np.where(np.isnan(new), before, new)

    def _validate(self) -> None:
        faults = [] if self.axis.size else ["firms: there is no firm. Leave `firms` out."]
        for name, field in BY_FIRM.items():
            faults += validation.column_faults(
                replace(field, column=""), self._values[name], self.axis
            )
        for name, field in OF_A_SIDE.items():
            values, used = self._values[name], self._values[field.table.removeprefix("firm_")] > 0
            bad = field.out_of_range(values) | np.isinf(values)
            for firm, good in np.argwhere(bad)[:_MOST_NAMED]:
                place = f"firm {self.axis.name(firm)!r}, good {self._goods.name(good)!r}"
                faults.append(f"{name}: {place}: {values[firm, good]:g} must be {field.rule}.")
            idle = ~used & ~np.isnan(values) & (values != 0) & field.is_rate
            for firm, good in np.argwhere(idle)[:_MOST_NAMED]:
                faults.append(
                    f"{name}: firm {self.axis.name(firm)!r} has no such {name.split('_')[0]} as "
                    f"{self._goods.name(good)!r}, so a rate on it would change nothing."
                )
        for side, why in (("input", "make something from nothing"), ("output", "never run")):
            if (lacking := self._values[f"{side}s"].sum(axis=1) == 0).any():
                others = self.names[~lacking]
                faults.append(
                    f"Firm {self.axis.listed(lacking)} has no {side}, so it would {why}. Give it "
                    f"one in firm_{side}s, or remove it."
                    + suggestion(self.names[lacking][0], others)
                )
        if faults:
            raise InputError(faults)

    def replace(self, **changes: Any) -> "Firms":
        """A copy with some arguments changed. A mapping or frame changes only what it names.

        Args:
            **changes: Arguments of `Firms`, for the same firms and goods.

        Returns:
            The new firms, for `economy.replace(firms=...)`.

        Raises:
            InputError: A name is unknown, or a value is out of range.

        Examples:
            >>> import tokeneq
            >>> firms = tokeneq.example("firms/shoven-whalley").firms
            >>> firms.replace(productivity={"other": 1.1}).table["productivity"].tolist()
            [1.0, 1.1]
        """
        if unknown := sorted(changes.keys() - self._values.keys()):
            hint = suggestion(unknown[0], self._values)
            raise InputError(f"Firms have no setting {listed(unknown)} to replace.{hint}")
        firms = copy.copy(self)
        firms._values = dict(self._values)
        firms._lay_over(changes)
        firms._validate()
        return firms

    def with_scaled_taxes(self, factor: float) -> "Firms":
        """A copy with the firms' own rates scaled.

        Args:
            factor: What each rate is multiplied by.
        """
        rates = (f"{side}_tax_rates" for side in SIDES)
        return self.replace(**{name: factor * self._values[name] for name in rates})

    @property
    def table(self) -> pd.DataFrame:
        """The `firms` table: by firm, `elasticity`, `transformation` and `productivity`."""
        return pd.DataFrame({name: self._values[name] for name in BY_FIRM}, self.names, copy=True)

    @property
    def inputs(self) -> pd.DataFrame:
        """The `firm_inputs` table, in long form. `tax_rate` is NaN where the policy's applies."""
        return self._long("input")

    @property
    def outputs(self) -> pd.DataFrame:
        """The `firm_outputs` table, in long form."""
        return self._long("output")

    def _long(self, side: str) -> pd.DataFrame:
        firms, goods = at = np.nonzero(self._values[f"{side}s"])
        columns: dict[str, Any] = {"firm": self.names[firms], "good": self._goods.names()[goods]}
        for heading, name in _headings(side).items():
            columns[heading] = self._values[name][at]
        return pd.DataFrame(columns)

    def own_rates(self, side: str) -> dict[tuple[str, str], float]:
        # By firm and good, those that are stated.
        rows = self._long(side).dropna(subset="tax_rate")
        return dict(
            zip(zip(rows["firm"], rows["good"], strict=True), rows["tax_rate"], strict=True)
        )

    def further_goods(self, goods: Axis) -> list[str]:
        # Those that firms use or make, and that are not on this axis.
        if self._goods.given is not None:
            return list(self._goods.given[~self._goods.given.isin(goods.names())])
        if self._goods.size != goods.size:
            raise InputError(
                f"The firms' arrays have {counted(self._goods.size, 'good')}, and the endowments "
                f"{goods.size:,}. Give both every good, with 0 for none, or use tables with names."
            )
        return []

    def named_by(self, goods: Axis) -> "Firms":
        # With the economy's names for the columns of arrays.
        if self._goods.given is not None or goods.given is None:
            return self
        firms = copy.copy(self)
        firms._goods = goods
        return firms

    def by_position(self, goods: Axis) -> "Firms":
        # Without any names, and with all of an economy's goods.
        tables = {name: self.along(goods, name) for name in OF_A_SIDE}
        return Firms(**self._values | tables)

    def along(self, goods: Axis, name: str) -> Floats:
        # One of the tables, with all of an economy's goods.
        if self._goods.given is None:
            return self._values[name]
        default = OF_A_SIDE[name].default
        table = np.full((self.axis.size, goods.size), np.nan if default is None else default)
        table[:, goods.places(self._goods, name)] = self._values[name]
        return table

    def technologies(self, goods: Axis, nests: Nests | None) -> tuple[Technology, Technology]:
        # Of inputs, and of outputs.
        values, outputs = self._values, self.along(goods, "outputs")
        inputs = self.along(goods, "inputs"), self.along(goods, "input_prices")
        made = outputs * values["productivity"][:, None], self.along(goods, "output_prices")
        return (
            Technology.of(*inputs, values["elasticity"], nests),
            Technology.of(*made, -values["transformation"]),
        )

    def __repr__(self) -> str:
        return f"<Firms: {listed(self.names)}>"


def _headings(side: str) -> dict[str, str]:
    """Of a long table, each with its argument."""
    return {"quantity": f"{side}s", "price": f"{side}_prices", "tax_rate": f"{side}_tax_rates"}


def _as_frame(source: Any, what: str) -> Any:
    """Anything without names is left as it is."""
    if isinstance(source, pd.Series) and source.index.nlevels == 2:
        return source.unstack(sort=False)
    if not isinstance(source, Mapping):
        return source
    if not all(isinstance(row, Mapping | pd.Series) for row in source.values()):
        raise InputError(f"{what} must give each firm its goods, as in {{'mill': {{'corn': 2}}}}.")
    return pd.DataFrame([dict(row) for row in source.values()], index=list(source))


def _tables_of(side: str, source: Any) -> dict[str, Any]:
    """By argument. A long frame may hold prices and rates too."""
    source, headings = _as_frame(source, f"{side}s"), _headings(side)
    if not (isinstance(source, pd.DataFrame) and {"firm", "good"} <= set(source.columns)):
        is_keyed = isinstance(source, pd.DataFrame) and "firm" in source.columns
        return {f"{side}s": source.set_index("firm") if is_keyed else source}
    rows = source.set_index(["firm", "good"])
    if "quantity" not in rows or not set(rows.columns) <= headings.keys():
        raise InputError(
            f"{side}s: a long table has the columns firm, good and quantity, and perhaps price and "
            f"tax_rate. This one has {listed(source.columns, 8)}."
        )
    if rows.index.has_duplicates:
        raise InputError(f"{side}s: {listed(rows.index[rows.index.duplicated()])} is given twice.")
    if (blank := rows["quantity"].isna()).any():
        raise InputError(f"{side}s: {listed(rows.index[blank])} has no quantity.")
    order = {"index": source["firm"].unique(), "columns": source["good"].unique()}
    return {headings[str(name)]: rows[name].unstack().reindex(**order) for name in rows.columns}


def _union(kind: str, indexes: list[pd.Index]) -> Axis:
    names = (Axis.named(kind, index, "firms").names() for index in indexes)
    axis = Axis.named(kind, list(dict.fromkeys(name for one in names for name in one)), "firms")
    return replace(axis, source="firms' inputs or outputs")


def production_faults(
    production: Production, owned: Flags, wanted: Flags, firms: Axis, goods: Axis
) -> Iterator[str]:
    """With all firms open. `owned` and `wanted` are by traders, in any period."""
    names, lacking = goods.names(), production.needed & ~owned & ~production.made
    for good in np.flatnonzero(lacking)[:_MOST_NAMED]:
        yield (
            f"Firm {firms.listed(production.inputs.used[:, good])} needs the good {names[good]!r}, "
            "which nobody owns and no firm makes. Give someone some, or add a firm that makes it."
            + suggestion(names[good], names[owned | production.made])
        )
    unused = production.made & ~(production.needed | wanted | owned)
    for name in names[unused][:_MOST_NAMED]:
        if hint := suggestion(name, names[~unused], 0.85):
            note = f"firm_outputs: nobody uses or wants {name!r}, so it will be free.{hint}"
            warnings.warn(note, InputNote, stacklevel=2)
    if lacking.any():
        return
    if found := production.free_lunch(with_taxes=False):
        yield (
            f"Firm {firms.listed(found[0])} can make {goods.listed(found[1])} from nothing: run "
            "together, they put back all that they use, and more. No prices could stop their "
            "profit. Check their quantities, and that each uses something that is not made."
        )
    elif (production.wedges_in_use < 0).any() and (found := production.free_lunch(True)):
        yield (
            f"With the subsidies, firm {firms.listed(found[0])} could buy {goods.listed(found[1])} "
            "and sell it again at a gain, without limit and at any prices. Lower the subsidies."
        )
