"""The parameters that a scenario can change, such as `tax_rate` and `endowment[A,apples]`."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, suggestion
from tokeneq.io.economies.reading import economy_from
from tokeneq.io.economies.schema import GOODS, ISSUANCE, POLICY, TRADERS, Field
from tokeneq.io.tables.names import keyword, name_in

Value = float | str

_OF_TRADERS = {name: field for name, field in TRADERS.items() if field.is_number}
# By the kinds of name in brackets.
_FIELDS: dict[tuple[str, ...], Mapping[str, Field]] = {
    (): POLICY | {name: TRADERS[name] for name in ("elasticity", "count", "discount")},
    ("trader",): _OF_TRADERS,
    ("good",): {"tax_rate": GOODS["tax_rate"], "supply": Field("endowments", 0.0, False)},
    ("period",): ISSUANCE,
    ("trader", "good"): {"endowment": Field("endowments", 0.0), "weight": Field("weights", 0.0)},
}
FORMS = [
    f"{name}[{','.join(kinds).upper()}]" if kinds else name
    for kinds, fields in _FIELDS.items()
    for name in fields
]


class Parameter(NamedTuple):
    name: str
    kinds: tuple[str, ...]
    subject: str  # what stands in the brackets

    @classmethod
    def parse(cls, text: str) -> "Parameter":
        found = re.fullmatch(r"([^\[]*)(?:\[(.+)\])?", text.strip(), re.S)
        name, subject = (keyword(found[1]), (found[2] or "").strip()) if found else (text, "")
        name = name.replace("-", "_")
        for kinds, fields in _FIELDS.items():
            if name in fields and bool(kinds) == bool(subject):
                return cls(name, kinds, subject)
        hint = suggestion(text, FORMS) or f" The parameters are {', '.join(FORMS)}."
        raise InputError(f"Unknown parameter {text!r}.{hint}")

    @property
    def field(self) -> Field:
        return _FIELDS[self.kinds][self.name]

    def __str__(self) -> str:
        return f"{self.name}[{self.subject}]" if self.kinds else self.name

    def places(self, names: Mapping[str, pd.Index]) -> tuple[int, ...]:
        """Where the names in brackets stand. A name may itself hold a comma."""
        readings = [[self.subject]]
        if len(self.kinds) == 2:
            commas = [found.start() for found in re.finditer(",", self.subject)]
            readings = [[self.subject[:at], self.subject[at + 1 :]] for at in commas]
        fault = f"{self} needs a trader and a good, with a comma between them."
        for reading in readings:
            places = []
            for kind, name in zip(self.kinds, reading, strict=False):
                known, name = names.get(kind, pd.Index([])), name_in(name.strip())
                alike = [k for k, one in enumerate(known) if one == name] or [
                    k for k, one in enumerate(known) if keyword(one) == keyword(name)
                ]
                if len(alike) != 1:
                    fault = f"{self}: there is no {kind} {name!r}.{suggestion(name, known)}"
                    break
                places.append(alike[0])
            else:
                return tuple(places)
        raise InputError(fault)


def names_of(economy: Economy) -> dict[str, pd.Index]:
    return {"period": economy.periods, "trader": economy.traders, "good": economy.goods}


def economy_with(arguments: Mapping[str, Any], changes: Mapping[Parameter, Value]) -> Economy:
    """The economy of these constructor arguments, with the changes made."""
    economy = economy_from(arguments, {key.name: v for key, v in changes.items() if not key.kinds})
    settings, names = economy.settings(), names_of(economy)
    arrays: dict[str, Any] = {}
    set_transfers: list[int] = []
    # Scaling a good's supply comes last, so that the order of the columns does not matter.
    for key in sorted((key for key in changes if key.kinds), key=lambda key: key.name == "supply"):
        argument, places = key.field.argument, key.places(names)
        values = arrays.setdefault(argument, np.array(settings[argument]))
        if key.name == "supply":
            values[..., places[0]] *= changes[key]
        else:
            values[(..., *places)] = changes[key]
        set_transfers += places * (key.name == "transfer")
    counts = arrays.get("count", settings["count"])
    if set_transfers or ("count" in arrays and settings["transfer"].any()):
        transfers = arrays.setdefault("transfer", np.array(settings["transfer"]))
        _balance(transfers, counts, set_transfers)
    return economy.replace(**arrays) if arrays else economy


def _balance(transfers: Any, counts: Any, fixed: list[int]) -> None:
    """Others make up a changed transfer equally. After a change of counts, its receivers do."""
    others = np.ones(len(transfers), dtype=bool) if fixed else transfers > 0
    others[fixed] = False
    if others.any():
        transfers[others] -= counts @ transfers / counts[others].sum()
