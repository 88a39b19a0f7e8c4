"""The parameters that a study can vary, such as `tax_rate` and `endowment[A,apples,week 1]`.

A parameter is an input's name, with the trader, good, nest or period in brackets. Its forms and its
words come from the `labels` of the schema. Here it is parsed (`Parameter`), printed
(`parameter_name`), put in words (`axis_label` and `noun`) and applied (`economy_with`). Those that
give words take `shown`, which makes a user's name fit for the figure or page.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.economy.economy import Economy
from tokeneq.economy.firms import Firms
from tokeneq.economy.names import keyword, name_in, spelling_among
from tokeneq.economy.schema import FIELDS, FIRM_FIELDS, NAMED_TABLES, Field, with_firms
from tokeneq.errors import InputError, suggestion

Value = float | str

_IN_BRACKETS = ("trader", "firm", "good", "nest", "firm_nest", "period")  # in their written order
# The one parameter that is no input: a factor on everyone's endowment of a good.
_SUPPLY = Field(
    "endowments",
    column="supply",
    lowest=0,
    lowest_allowed=False,
    labels=("Supply of {good}",),
    unit="multiple of the original",
    noun="supply factor",
)


def _declared_forms() -> dict[str, dict[tuple[str, ...], tuple[Field, str]]]:
    """By name, and then by the kinds of name in brackets, shortest first: the field and label."""
    forms: dict[str, dict[tuple[str, ...], tuple[Field, str]]] = {}
    for field in (*map(with_firms, FIELDS), *FIRM_FIELDS, _SUPPLY):
        for label in field.labels:
            kinds = tuple(kind for kind in _IN_BRACKETS if f"{{{kind}}}" in label)
            forms.setdefault(field.name, {})[kinds] = field, label
    return forms


def parameter_name(name: str, *subjects: str) -> str:
    """`endowment[A,apples,week 1]`, from `endowment` and the trader, good and period."""
    return f"{name}[{','.join(subjects)}]" if subjects else name


_FORMS = _declared_forms()
FORMS = [parameter_name(name, *map(str.upper, kinds)) for name in _FORMS for kinds in _FORMS[name]]
MONETARY = frozenset(field.name for field in (*FIELDS, *FIRM_FIELDS) if field.is_monetary)


class Parameter(NamedTuple):
    name: str
    kinds: tuple[str, ...]  # as the commas suggest; `places` knows the names, and decides
    subject: str  # what stands in the brackets

    @classmethod
    def parse(cls, text: str) -> "Parameter":
        found = re.fullmatch(r"([^\[]*)(?:\[(.+)\])?", text.strip(), re.S)
        name, subject = (keyword(found[1]), (found[2] or "").strip()) if found else (text, "")
        name = name.replace("-", "_")
        if forms := _forms(name, subject):
            return cls(name, forms[-1], subject)
        hint = suggestion(text, FORMS) or f" The parameters are {', '.join(FORMS)}."
        raise InputError(f"Unknown parameter {text!r}.{hint}")

    @property
    def field(self) -> Field:
        return _FORMS[self.name][self.kinds][0]

    def __str__(self) -> str:
        return f"{self.name}[{self.subject}]" if self.kinds else self.name

    def places(self, names: Mapping[str, pd.Index]) -> tuple[int, ...]:
        """Where the names in brackets stand. A name may itself hold a comma."""
        if not self.kinds:
            return ()
        found, faults = set(), []
        for reading in self._readings():
            known = [(kind, name, names.get(kind, pd.Index([]))) for kind, name in reading]
            places = [_place(name, among) for _, name, among in known]
            if None not in places:
                found.add(tuple(place for place in places if place is not None))
                continue
            kind, name, among = known[first := places.index(None)]
            faults.append((first, f"there is no {kind} {name!r}.{suggestion(name, among)}"))
        if len(found) > 1:
            raise InputError(
                f"{self} can be read in more than one way, because some names hold a comma. "
                "Rename one of them."
            )
        if found:
            return found.pop()
        if faults:  # of the reading that got furthest
            raise InputError(f"{self}: {max(faults, key=lambda fault: fault[0])[1]}")
        first_kind, second_kind, *_ = self.kinds
        raise InputError(f"{self} needs a {first_kind} and a {second_kind}, with a comma between.")

    def subjects(self, names: Mapping[str, pd.Index]) -> list[tuple[str, str]]:
        """The kind of each name in brackets, and its spelling in the economy."""
        places = self.places(names)
        kinds = next(kinds for kinds in _FORMS[self.name] if len(kinds) == len(places))
        return [(kind, names[kind][place]) for kind, place in zip(kinds, places, strict=True)]

    def _readings(self) -> Iterator[list[tuple[str, str]]]:
        """Each way to cut the subject at commas into names, with the kind of each name."""
        commas = [found.start() for found in re.finditer(",", self.subject)]
        for kinds in reversed(_forms(self.name, self.subject)):
            for cuts in combinations(commas, len(kinds) - 1):
                ends = pairwise([-1, *cuts, len(self.subject)])
                parts = [name_in(self.subject[start + 1 : end].strip()) for start, end in ends]
                yield list(zip(kinds, parts, strict=True))


def _forms(name: str, subject: str) -> list[tuple[str, ...]]:
    """Those that have enough commas, or else the shortest, with the most names last."""
    forms = [kinds for kinds in _FORMS.get(name, ()) if bool(kinds) == bool(subject)]
    return [kinds for kinds in forms if len(kinds) <= subject.count(",") + 1] or forms[:1]


def _place(name: str, known: pd.Index) -> int | None:
    alike = [k for k, one in enumerate(known) if one == name] or [
        k for k, one in enumerate(known) if keyword(one) == keyword(name)
    ]
    return alike[0] if len(alike) == 1 else None


def axis_label(parameter: str, shown: Callable[[str], str] = str) -> str:
    """`Endowment of fish for A (units)`. Any other column's name is only made readable."""
    name, _, subject = parameter.removesuffix("]").partition("[")
    for parts in (subject.split(",") if subject else [], [subject]):
        for kinds, (field, label) in _FORMS.get(name, {}).items():
            if len(kinds) == len(parts):
                names = {kind: shown(one.strip()) for kind, one in zip(kinds, parts, strict=True)}
                return label.format(**names) + (f" ({field.unit})" if field.unit else "")
    words = shown(name.replace("_", " ").capitalize())
    return f"{words}: {shown(subject)}" if subject else words


def noun(parameter: str, shown: Callable[[str], str] = repr) -> str:
    """`the endowment of 'fish' for 'A'`, for a sentence."""
    name, kinds, subject = parsed = Parameter.parse(parameter)
    words = f"the {parsed.field.noun or name.replace('_', ' ')}"
    if len(kinds) > 1 and subject.count(",") == len(kinds) - 1:
        trader, other, *period = (shown(part.strip()) for part in subject.split(","))
        return f"{words} of {other} for {trader}" + "".join(f" in {one}" for one in period)
    return f"{words} for {shown(subject)}" if subject else words


Changes = Mapping[Parameter, Value]


def real_part(changes: Changes) -> tuple[tuple[Parameter, Value], ...]:
    """The changes that Walrasian exchange would feel."""
    return tuple(pair for pair in changes.items() if pair[0].name not in MONETARY)


def names_of(economy: Economy) -> dict[str, pd.Index]:
    names = {"period": economy.periods, "trader": economy.traders, "good": economy.goods}
    names |= {"nest": pd.Index(economy.nests.names)} if economy.nests else {}
    if economy.firms is not None:
        nests = pd.Index(economy.firm_nest_table["nest"].unique())
        names |= {"firm": economy.firms.names, "firm_nest": nests}
    return names


def economy_from(arguments: Mapping[str, Any], overrides: Mapping[str, Any]) -> Economy:
    """The economy of these constructor arguments, with some of them overridden."""
    overrides = {name: value for name, value in overrides.items() if value is not None}
    rates = overrides.pop("good_tax_rates", {})
    stated = {**_by_position(arguments), **overrides}
    if rates and stated.get("tax_rate") is None and stated.get("good_tax_rates") is None:
        stated["tax_rate"] = 0.0  # so the rates given are the only ones
    if stated.get("numeraire") is not None and stated.get("goods") is not None:
        stated["numeraire"] = spelling_among(str(stated["numeraire"]), stated["goods"], keyword)
    economy = Economy(**stated)
    economy.refuse_idle(overrides)
    rates = {spelling_among(str(good), economy.goods, keyword): one for good, one in rates.items()}
    return economy.replace(good_tax_rates=rates) if rates else economy


def _by_position(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """What is given for every trader, in their order, need not be matched by name again."""
    plain, traders, goods = dict(arguments), arguments.get("traders"), arguments.get("goods")
    for name, value in arguments.items():
        if isinstance(value, pd.Series) and value.index.name == "trader":
            is_whole = value.index.equals(traders)
        elif isinstance(value, pd.DataFrame):
            is_whole = value.columns.equals(goods) and value.index.nlevels == 1
            is_whole = is_whole and value.index.equals(traders)
        else:
            continue
        plain[name] = value.to_numpy() if is_whole else value
    return plain


def economy_with(arguments: Mapping[str, Any], changes: Changes) -> Economy:
    """The economy of these constructor arguments, with the changes made."""
    whole = {key: v for key, v in changes.items() if not (key.kinds or key.field in FIRM_FIELDS)}
    economy = economy_from(arguments, {key.name: value for key, value in whole.items()})
    if len(whole) == len(changes):
        return economy
    settings, names = economy.settings(), names_of(economy)
    arrays: dict[str, Any] = {}
    set_transfers: list[int] = []
    # The narrower change comes later, and scaling a supply last, whatever the columns' order.
    placed = {key: key.places(names) for key in changes if key not in whole}
    for key in sorted(placed, key=lambda key: (key.name == "supply", len(placed[key]))):
        argument, places = key.field.argument, placed[key]
        if key.field in FIRM_FIELDS:
            arrays["firms"] = _firms_with(
                arrays.get("firms", economy.firms), key, names, changes[key]
            )
            continue
        if argument in ("nests", "firm_nests"):
            _set_elasticity(arrays.setdefault(argument, {}), key, names, changes[key])
            continue
        if argument not in arrays:
            stated = settings[argument]
            arrays[argument] = _unstated(economy, key.field) if stated is None else np.array(stated)
        values = arrays[argument]
        if key.name == "supply":
            values[..., places[0]] *= changes[key]
        elif len(places) == 3:
            trader, good, period = places
            if not economy.alive[period, trader]:
                raise InputError(f"{key}: that trader is not alive then. Name another period.")
            values[period, trader, good] = changes[key]
        elif values.ndim == 3:
            at: Any = (..., *places)
            alive = np.broadcast_to(economy.alive[..., None], economy.shape)
            values[at] = np.where(alive[at], changes[key], values[at])
        else:
            values[places] = changes[key]
        if key.name == "transfer":
            set_transfers += places
    counts = arrays.get("count", settings["count"])
    if set_transfers or ("count" in arrays and settings["transfer"].any()):
        transfers = arrays.setdefault("transfer", np.array(settings["transfer"]))
        _balance(transfers, counts, set_transfers)
    return economy.replace(**arrays)


def _unstated(economy: Economy, field: Field) -> Any:
    """The values of an optional input that the economy does not have."""
    if field.table in NAMED_TABLES:
        return np.full(len(names_of(economy)[field.kind]), field.default, dtype=float)
    return np.full(economy.shape, field.default)


def _firms_with(
    firms: Firms | None, key: Parameter, names: Mapping[str, pd.Index], value: Any
) -> Firms:
    if firms is None:
        raise InputError(f"{key} is a parameter of firms, and the economy has none.")
    for _, name in reversed(key.subjects(names)):
        value = {name: value}
    return firms.replace(**{key.field.argument: value})


def _set_elasticity(
    nests: dict[str, Any], key: Parameter, names: Mapping[str, pd.Index], value: Value
) -> None:
    *owners, (_, nest) = key.subjects(names)
    entry = nests.setdefault(nest, {})
    for kind, name in owners:
        entry.setdefault(f"{kind}s", {})[name] = value
    if not owners:
        entry["elasticity"] = value


def _balance(transfers: Any, counts: Any, fixed: list[int]) -> None:
    """Others make up a changed transfer equally. After a change of counts, its receivers do."""
    others = np.ones(len(transfers), dtype=bool) if fixed else transfers > 0
    others[fixed] = False
    if others.any():
        transfers[others] -= counts @ transfers / counts[others].sum()


class Variants:
    """`economy_with` for one change after another. A new tax rate or issue reuses the tables."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._arguments = arguments
        self._last: tuple[Changes, Economy] | None = None

    def __call__(self, changes: Changes) -> Economy:
        if self._last is not None and self._last[0].keys() == changes.keys():
            before, economy = self._last
            moved = {str(key): value for key, value in changes.items() if value != before[key]}
            if economy.only_rescales_policy(moved):
                return economy.replace(**moved)
        self._last = changes, economy_with(self._arguments, changes)
        return self._last[1]
