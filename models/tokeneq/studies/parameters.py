"""The parameters that a scenario can change, such as `tax_rate` and `endowment[A,apples]`."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, suggestion
from tokeneq.io.economies.schema import GOODS, ISSUANCE, POLICY, TRADERS, Field
from tokeneq.io.tables.names import keyword, name_in

Value = float | str

_OF_TRADERS = {name: field for name, field in TRADERS.items() if field.is_number}
_NEEDS = {"subsistence": Field("subsistence", 0.0)}
_OF_NESTS = {"nest_elasticity": Field("nests", 0.0)}
# By the kinds of name in brackets.
_FIELDS: dict[tuple[str, ...], Mapping[str, Field]] = {
    (): POLICY | {name: TRADERS[name] for name in ("elasticity", "count", "discount")},
    ("trader",): _OF_TRADERS,
    ("good",): {"tax_rate": GOODS["tax_rate"], "supply": Field("endowments", 0.0, False)} | _NEEDS,
    ("period",): ISSUANCE,
    ("trader", "good"): {"endowment": Field("endowments", 0.0), "weight": Field("weights", 0.0)}
    | _NEEDS,
    ("nest",): _OF_NESTS,
    ("trader", "nest"): _OF_NESTS,
}
MONETARY = ("tax_rate", "tokens", "transfer", "tax_on", "token_growth", "token_scale")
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
        forms = [kinds for kinds, fields in _FIELDS.items() if name in fields]
        if forms := [kinds for kinds in forms if bool(kinds) == bool(subject)]:
            return cls(name, forms[-1 if "," in subject else 0], subject)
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
        fault = f"{self} needs a trader and a {''.join(self.kinds[1:])}, with a comma between them."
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


Changes = Mapping[Parameter, Value]


def real_part(changes: Changes) -> tuple[tuple[Parameter, Value], ...]:
    """The changes that Walrasian exchange would feel."""
    return tuple(pair for pair in changes.items() if pair[0].name not in MONETARY)


def names_of(economy: Economy) -> dict[str, pd.Index]:
    names = {"period": economy.periods, "trader": economy.traders, "good": economy.goods}
    return names | ({"nest": pd.Index(economy.nests.names)} if economy.nests else {})
