"""Every input of an economy, declared once.

Reading the constructor's arguments, the range checks, the tables, `settings`, `replace`, the files'
readers and writer, and the parameters of a study with their words all follow from `FIELDS`.

To add a number by trader, good or period, declare it here as `optional`, add its keyword to
`Economy`, and use it where the markets are made. A table along a new axis also needs an entry in
`NAMED_TABLES`, and that axis among the economy's.
"""

import re
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from tokeneq.economy.names import keyword
from tokeneq.economy.utilities import family_named, known_families
from tokeneq.errors import require_one_of

KINDS = ("period", "trader", "good")  # the axes of the endowments
TRADER, GOOD = 1, 2  # their places
# The tables with a row for each name, and the kind of that name.
NAMED_TABLES = {"traders": "trader", "goods": "good", "issuance": "period"}
_YES_OR_NO = {"true": "yes", "1": "yes", "y": "yes", "false": "no", "0": "no", "n": "no"}


@dataclass(frozen=True)
class Field:
    """One input. It holds a number, one of `words`, or a name.

    Attributes:
        argument: Its keyword in `Economy`.
        table: The table that states it.
        column: Its name in tables, messages and parameters, if that is not the keyword.
        default: None leaves it open, or to another input.
        optional: If it is stated for nobody, its setting is None and its table has no such column.
        lowest: The lower bound of a number, which is itself in range if `lowest_allowed`.
        below: A bound that a number must stay under.
        is_rate: It is a fraction, which may be written as a percentage.
        is_monetary: Walrasian exchange does not feel it.
        labels: An axis label for each form in which a study may vary it. The fields in braces are
            the names that the parameter takes in brackets.
        unit: For an axis label.
        noun: For a sentence, if the name itself will not do.
    """

    argument: str
    table: str = ""
    _: KW_ONLY
    column: str = ""
    default: Any = None
    optional: bool = False
    lowest: float = -np.inf
    lowest_allowed: bool = True
    below: float = np.inf
    is_rate: bool = False
    words: tuple[str, ...] = ()
    is_name: bool = False
    is_monetary: bool = False
    labels: tuple[str, ...] = ()
    unit: str = ""
    noun: str = ""

    @property
    def name(self) -> str:
        return self.column or self.argument

    @property
    def kind(self) -> str:
        """The axis along which a column of a named table runs."""
        return NAMED_TABLES[self.table]

    @property
    def is_number(self) -> bool:
        return not (self.words or self.is_name)

    def out_of_range(self, values: Any) -> Any:
        too_low = values < self.lowest if self.lowest_allowed else values <= self.lowest
        return too_low if self.below == np.inf else too_low | (values >= self.below)

    @property
    def rule(self) -> str:
        if self.lowest == -np.inf:
            return "a number" if self.below == np.inf else f"below {self.below:g}"
        return f"{self.lowest:g} or more" if self.lowest_allowed else f"above {self.lowest:g}"

    def word(self, name: str, typed: str) -> str:
        """The one of `words` that was typed. An error calls the input by `name`."""
        word = keyword(typed).replace("_", "-")
        word = _YES_OR_NO.get(word, word) if "yes" in self.words else word
        if self.argument == "utility":
            return family_named(word).name
        require_one_of(name, word, self.words)
        return word


# fmt: off
FIELDS = (
    Field("tax_rate", "policy", lowest=0, is_rate=True, is_monetary=True,
          labels=("Tax rate",), unit="%"),
    Field("tokens", "policy", lowest=0, is_monetary=True,
          labels=("Tokens per member",), noun="token issue per member"),
    Field("tax_on", "policy", default="purchases", words=("purchases", "sales"), is_monetary=True,
          labels=("What is taxed",), noun="tax base"),
    Field("token_growth", "policy", default=0.0, lowest=-1, lowest_allowed=False, is_rate=True,
          is_monetary=True, labels=("Growth of the token issue",), unit="% a period"),
    Field("token_life", "policy", default="durable", words=("durable", "expiring"),
          labels=("Life of tokens",)),
    Field("loans", "policy", default=True, words=("yes", "no"),
          labels=("Loans allowed",), noun="rule on loans"),
    Field("numeraire", "policy", is_name=True, labels=("Numeraire",)),
    Field("horizon", "policy", default="finite", words=("finite", "endless"), labels=("Horizon",)),
    Field("tax_firms", "policy", default=True, words=("yes", "no"), is_monetary=True,
          labels=("Firms pay the tax",), noun="rule on taxing firms"),
    Field("equivalence_elasticity", "policy", default=1.0, lowest=0,
          labels=("Equivalence elasticity",)),

    Field("utility", "traders", default="ces", words=tuple(known_families())),
    Field("elasticity", "traders", default=2.0, lowest=0, lowest_allowed=False,
          labels=("Elasticity of substitution", "Elasticity of substitution of {trader}")),
    Field("count", "traders", default=1.0, lowest=0, lowest_allowed=False,
          labels=("Members of each type", "Members of {trader}"), noun="number of members"),
    Field("trader_tokens", "traders", column="tokens", lowest=0, is_monetary=True,
          labels=("Tokens per member of {trader}",), noun="token issue per member"),
    Field("transfer", "traders", default=0.0, is_monetary=True,
          labels=("Transfer to {trader}",), unit="tokens per member"),
    Field("discount", "traders", default=1.0, lowest=0, lowest_allowed=False,
          labels=("Discount factor", "Discount factor of {trader}"), noun="discount factor"),
    Field("group", "traders", optional=True, is_name=True),
    Field("size", "traders", optional=True, lowest=0),

    Field("good_tax_rates", "goods", column="tax_rate", lowest=0, is_rate=True, is_monetary=True,
          labels=("Tax rate on {good}",), unit="%"),
    Field("nest", "goods", is_name=True),
    Field("nest_elasticity", "goods", lowest=0),
    Field("firm_nest", "goods", optional=True, is_name=True),

    Field("token_scale", "issuance", default=1.0, lowest=0, lowest_allowed=False, is_monetary=True,
          labels=("Token issue in {period}",), unit="multiple"),

    # Each of the rest is a whole table.
    Field("endowments", "endowments", column="endowment", lowest=0, unit="units",
          labels=("Endowment of {good} for {trader}",
                  "Endowment of {good} for {trader} in {period}")),
    Field("weights", "preferences", column="weight", default=1.0, lowest=0, unit="weight",
          labels=("Taste of {trader} for {good}", "Taste of {trader} for {good} in {period}")),
    Field("subsistence", "subsistence", default=0.0, optional=True, lowest=0, unit="units",
          labels=("Subsistence need of {good}", "Need of {trader} for {good}",
                  "Need of {trader} for {good} in {period}"), noun="subsistence quantity"),
    Field("nests", "nests", column="nest_elasticity", lowest=0,
          labels=("Elasticity within {nest}", "Elasticity of {trader} within {nest}")),
    Field("firm_nests", "firm_nests", column="firm_nest_elasticity", lowest=0,
          labels=("Firms' elasticity within {firm_nest}",
                  "Elasticity of {firm} within {firm_nest}"),
          noun="elasticity between inputs"),
)

# The arguments of `Firms`. Here `column` is only the name of the parameter.
FIRM_FIELDS = (
    Field("elasticity", "firms", column="firm_elasticity", default=0.0, lowest=0,
          labels=("Elasticity between inputs", "Elasticity between inputs of {firm}"),
          noun="elasticity between inputs"),
    Field("transformation", "firms", default=0.0, lowest=0, noun="elasticity of transformation",
          labels=("Elasticity of transformation", "Elasticity of transformation of {firm}")),
    Field("productivity", "firms", default=1.0, lowest=0, lowest_allowed=False, unit="multiple",
          labels=("Productivity", "Productivity of {firm}")),
    Field("inputs", "firm_inputs", column="input", default=0.0, lowest=0, unit="units",
          labels=("Input of {good} to {firm}",)),
    Field("outputs", "firm_outputs", column="output", default=0.0, lowest=0, unit="units",
          labels=("Output of {good} from {firm}",)),
    Field("input_prices", "firm_inputs", default=1.0, lowest=0, lowest_allowed=False),
    Field("output_prices", "firm_outputs", default=1.0, lowest=0, lowest_allowed=False),
    Field("input_tax_rates", "firm_inputs", column="input_tax_rate", lowest=-1,
          lowest_allowed=False, is_rate=True, is_monetary=True, unit="%",
          labels=("Tax rate on {good} bought by {firm}",)),
    Field("output_tax_rates", "firm_outputs", column="output_tax_rate", below=1, is_rate=True,
          is_monetary=True, unit="%", labels=("Tax rate on {good} sold by {firm}",)),
)
# fmt: on


def fields_of(table: str) -> dict[str, Field]:
    """By name, in the table's order."""
    return {field.name: field for field in FIELDS if field.table == table}


BY_ARGUMENT = {field.argument: field for field in FIELDS}
POLICY, TRADERS = fields_of("policy"), fields_of("traders")
COLUMNS = tuple(field for field in FIELDS if field.table in NAMED_TABLES)
# By a number of the policy, the keyword that gives some traders or goods their own.
EXCEPTIONS_TO = {field.name: field.argument for field in COLUMNS if field.name in POLICY}
BY_FIRM = {field.argument: field for field in FIRM_FIELDS if field.table == "firms"}
OF_A_SIDE = {field.argument: field for field in FIRM_FIELDS if field.table != "firms"}


def grouping(heading: str) -> Field | None:
    """The field of a column such as `group[region]`, which gives one of the `groupings`."""
    found = re.fullmatch(r"(?is)group ?\[(.+)\]", heading)
    return found and Field(f"group[{found[1]}]", "traders", optional=True, is_name=True)


def with_firms(field: Field) -> Field:
    """As it is in an economy with firms, where a good's own rate may be a subsidy."""
    subsidised = field.argument == "good_tax_rates"
    return replace(field, lowest=-1, lowest_allowed=False) if subsidised else field
