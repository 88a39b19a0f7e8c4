"""The measures of an outcome: the name, label, unit and meaning of each, and which a study records.

A measure's name is its column in a table and its key in `summary.json`. Figures, the terminal and
the report take their words from here. A study's new measure needs an entry in `MEASURES` and a
place at the end of `FURTHER_STUDY_COLUMNS`, as stored studies lack it.
"""

from functools import partial
from typing import NamedTuple


class Measure(NamedTuple):
    label: str
    unit: str = ""  # for a share, its base, such as "of all wealth"
    meaning: str = ""  # completes "The welfare loss is ..."
    is_share: bool = False  # or a rate: a plain number that is shown as a percentage
    is_signed: bool = False  # a gain is shown with a plus
    is_money: bool = False  # in tokens, and so only relative in an economy without them
    if_negative: str = ""  # what a negative value is called
    short: str = ""  # its heading in a table, whose title says the rest
    called: str = ""  # in a sentence, if the label will not do

    @property
    def heading(self) -> str:
        return self.short or self.label

    @property
    def noun(self) -> str:
        return self.called or f"the {self.label.lower()}"

    @property
    def axis_unit(self) -> str:
        return f"% {self.unit}".strip() if self.is_share else self.unit

    @property
    def with_unit(self) -> str:
        """Such as "Welfare loss (% of all wealth)"."""
        return f"{self.label} ({self.axis_unit})"


_money = partial(Measure, is_money=True)
_share = partial(Measure, is_share=True)
_change = partial(_share, is_signed=True)
_ENDOWMENT, _WALRASIAN, _EQUILIBRIUM = map(Measure, ("Endowment", "Walrasian", "This equilibrium"))

MEASURES: dict[str, Measure] = {
    # Of a whole economy. Figures draw them in this order.
    "price_level": _money(
        "Price level", "tokens per unit", "what the average unit of goods costs, in tokens"
    ),
    "real_volume": Measure(
        "Real volume of trade", "at benchmark prices", "all that traders buy, at benchmark prices"
    ),
    "trade_lost": _share(
        "Trade lost",
        "of benchmark trade",
        "the part of the benchmark's trade that no longer happens",
        if_negative="Trade gained",
        called="the share of trade lost",
    ),
    "price_distortion": _share(
        "Price distortion",
        "of all value",
        "the share of the supply's value that changed prices move between goods",
    ),
    "redistribution": _share(
        "Redistribution", "of all wealth", "the share of all wealth that ends up with other traders"
    ),
    "welfare_loss": _share(
        "Welfare loss",
        "of all wealth",
        "what traders together lose, as a share of all wealth",
        if_negative="Welfare gain",
    ),
    "equivalent_variation": Measure(
        "Total equivalent variation",
        "units of the average good",
        "the sum of all gains (+) and losses (-)",
        short="Gain or loss",
    ),
    "trade_volume": _money("Spending", "tokens", short="Trade volume"),
    "tax_revenue": _money("Tax revenue", "tokens"),
    "revenue_share": _share(
        "Revenue share", "of all endowments", "the tax collected, over the value of all endowments"
    ),
    "taxed_share": _share(
        "Taxed share", "of all holdings", "the part of traders' holdings on which they paid tax"
    ),
    "yield_factor": Measure("Factor on all rates", "multiple", "what gives the baseline's yield"),
    "share_gaining": _share("Members who gain"),
    "share_losing": _share("Members who lose"),
    "poorest_ev_share": _change("Gain of the poorest tenth", "of wealth", short="Poorest tenth"),
    "richest_ev_share": _change("Gain of the richest tenth", "of wealth", short="Richest tenth"),
    "critical_tax_rate": _share("Critical tax rate"),
    "max_residual": Measure("Largest relative error"),
    # Of a period.
    "interest_rate": _share("Interest rate", "a period"),
    "inflation": _share("Inflation", "a period"),
    # Of a good.
    "price": _money("Price", "tokens per unit"),
    "relative_price": Measure("Relative price", "price level = 1"),
    "walrasian_price": Measure("Benchmark price"),
    "walrasian_traded": Measure("Benchmark trade"),
    "price_change": _change("Price against the benchmark", short="Against benchmark"),
    "trade_change": _change("Trade against the benchmark", short="Against benchmark"),
    "share_traded": _share("Share traded"),
    # Of a firm.
    "activity": Measure("Activity", "multiple of the stated quantities"),
    "margin": _change("Margin", "of cost or revenue"),
    # Of a trader, a group or a decile.
    "ev_share": _change("Gain or loss", "of wealth", short="Gain, % of wealth"),
    "utility": Measure("Utility", "index"),
    "final": Measure("Left over"),
    **dict.fromkeys(("at_start", "utility_before", "wealth_before"), _ENDOWMENT),
    **dict.fromkeys(("walrasian", "utility_walrasian", "wealth_walrasian"), _WALRASIAN),
    **dict.fromkeys(("baseline", "utility_baseline", "wealth_baseline"), Measure("Baseline")),
    **dict.fromkeys(("with_tokens", "utility_after", "wealth_after"), _EQUILIBRIUM),
    # Of a parameter: Sobol's indices.
    "first_order": _share("By itself"),
    "total_order": _share("With interactions"),
    **dict.fromkeys(("first_order_error", "total_order_error"), _share("Its standard error")),
}

TOTALS = ("price_level", "trade_volume", "tax_revenue")  # attributes of a result
YIELDS = ("revenue_share", "taxed_share")  # likewise
# The keys of `Comparison.effects`.
EFFECTS = (
    "trade_lost",
    "price_distortion",
    "redistribution",
    "equivalent_variation",
    "welfare_loss",
)
# The keys of `Incidence.headlines`: shares, and then the names of traders.
INCIDENCE_SHARES = ("share_gaining", "share_losing", "poorest_ev_share", "richest_ev_share")
CHIEF_TRADERS = ("chief_winner", "chief_loser")
# The columns of a table by decile or by group.
OF_A_CLASS = (
    "members",
    "wealth",
    "equivalent_variation",
    "ev_share",
    "share_gaining",
    "share_losing",
)
STUDY_COLUMNS = (*TOTALS, *EFFECTS)
# These stand last in a study's table, so that the columns of older studies keep their places.
AGAINST_A_BENCHMARK = ("real_volume", *INCIDENCE_SHARES, *CHIEF_TRADERS)
FURTHER_STUDY_COLUMNS = (*AGAINST_A_BENCHMARK, *YIELDS)
# What a study's figure and report follow unless others are asked for, the most important first.
HEADLINES = (
    "welfare_loss",
    "trade_lost",
    "price_level",
    "real_volume",
    "price_distortion",
    "redistribution",
)
_POLICY_RATES = ("tax_rate", "token_growth", "input_tax_rate", "output_tax_rate")


def measure_of(name: object) -> Measure:
    """Of any column of ours. One without an entry, such as `tax_rate[tea]`, is called by name."""
    if (known := MEASURES.get(str(name))) is not None:
        return known
    stem, bracket, subject = str(name).partition("[")
    label = stem.replace("_", " ").capitalize() + bracket + subject
    if stem in MEASURES:
        return MEASURES[stem]._replace(label=label, short="")
    return Measure(label, is_share=stem in _POLICY_RATES or "share" in stem.split("_"))


def is_share(name: object) -> bool:
    """Whether one of our columns or parameters is a rate or a share."""
    return measure_of(name).is_share
