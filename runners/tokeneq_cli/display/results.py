"""What solve, demand and verify show: prices, the effects of the tax, and who bears them.

The answer fits one screen, and --full adds the other tables.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import tokeneq
from tokeneq.analysis.baselines import WALRASIAN, is_own_benchmark
from tokeneq.analysis.incidence import DECILE_NAMES, FEWEST_FOR_DECILES, ON_DECILES, Incidence
from tokeneq.analysis.welfare import Comparison
from tokeneq.equilibrium.allocation import without_rounding_noise
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.errors import listed
from tokeneq.formats import amount, percent, tabular
from tokeneq.io.results.verification import Verification
from tokeneq.io.results.writing import has_time_for_critical_rate
from tokeneq.measures import EFFECTS, HEADLINES, MEASURES, YIELDS
from tokeneq.solvers.methods import MOST_PAIRS_FOR_IPOPT, needs_no_model
from tokeneq_cli import display, terminal
from tokeneq_cli.tables import MOST_ROWS, answer, excerpt, table, with_plain_columns

if TYPE_CHECKING:  # it would bring in Pyomo, which takes a second
    from tokeneq.analysis.multiplicity import Equilibria

_MOST_IN_FULL = 10  # traders
_MOST_PAIRS_COMPARED = 1_000_000
_LINES_FOR_MONEY, _LINES_FOR_PRICES, _LINES_FOR_FIRMS = 10, 10, 8
_LONGEST_LIST = 160  # characters in all the goods' names, beyond which only counts are shown
_ON_STABILITY = (
    "Stable: prices return to this equilibrium after a small disturbance, if each rises with its "
    "excess demand. Index: +1 or -1; the indices of all equilibria sum to +1, which helps to show "
    "when one has been missed. Both are blank where they are not defined."
)
_OFTEN_EMPTY = ("transfer", "carried_in", "lending", "hoarding")


def second_solve_is_cheap(economy: tokeneq.Economy) -> bool:
    most = _MOST_PAIRS_COMPARED if needs_no_model(economy) else MOST_PAIRS_FOR_IPOPT
    return bool(np.prod(economy.shape) <= most)


def comparison_of(result: tokeneq.Equilibrium, time_limit: float | None) -> Comparison | None:
    if is_own_benchmark(result.economy):
        return None
    try:
        with terminal.activity() as show:
            show("solving the benchmark, to compare")
            return tokeneq.compare(result, time_limit=time_limit)
    except tokeneq.TokeneqError as error:
        terminal.warn(f"There is no Walrasian outcome to compare with. {error}")
        return None


def show_equilibrium(
    result: tokeneq.Equilibrium,
    comparison: Comparison | None,
    growth: float | None,
    digits: int,
    assumed: list[str],
) -> None:
    """It ends with the prices, the chief effects and the notes, which share one screen."""
    economy, full = result.economy, terminal.is_full()
    opening = [display.verdict(result), *_limits(result, growth, max(digits, 5))]
    opening += terminal.offer("balance sheets, trades and the other tables")
    terminal.say_each(opening)
    if full:
        _show_balance_sheets(result, digits)
        table("Trades", _sides(result))
        if comparison is not None:
            _show_comparison(comparison, digits)
    effects = _chief_effects(comparison, digits) if comparison else []
    effects = [*_on_reach(result, digits), *effects]
    closing = [*effects, *display.notes(result.notes, _notes_on(comparison) if comparison else [])]
    closing = ["", *closing] if closing else []
    lines = terminal.lines_left(closing)
    if economy.is_dated:
        periods = _without_noise(result.periods.dropna(axis="columns", how="all"))
        answer("Money in each period", periods, _LINES_FOR_MONEY, digits)
    else:  # what was assumed stays in sight too
        beside = terminal.lines_left([*display.assumed(assumed), *opening, *closing])
        lines = min(lines, max(beside, _LINES_FOR_PRICES))
    if economy.firms is not None:
        shown = _show_firms(result, max(lines // 2, _LINES_FOR_FIRMS), digits)
        lines = max(lines - shown, _LINES_FOR_FIRMS)
    _show_prices(result, lines, digits)
    terminal.say_each(closing)


def show_reform(comparison: Comparison, digits: int) -> None:
    """The yields come first, as nothing can be ranked without them."""
    result, incidence = comparison.result, comparison.incidence
    terminal.say(display.verdict(result))
    terminal.say_each(terminal.offer("prices, groups and the other tables"))
    terminal.say_each(["", *filter(None, [comparison.on_yields])])
    names = (*YIELDS, "price_level")
    both = {"reform": result, "baseline": comparison.baseline}
    figures = {name: [getattr(one, name) for one in both.values()] for name in names}
    table("The two policies", pd.DataFrame(figures, pd.Index(both, name="policy")), digits=digits)
    if terminal.is_full():
        prices = pd.DataFrame({name: one.prices for name, one in both.items()})
        table("Prices", prices, digits=digits)
        _show_comparison(comparison, digits)
    elif _has_deciles(comparison):
        deciles = incidence.by_decile.rename(index=DECILE_NAMES)
        _table("By wealth decile", deciles[["ev_share", "share_gaining", "share_losing"]], digits)
    notes = display.notes(result.notes, _notes_on(comparison))
    terminal.say_each(["", *_chief_effects(comparison, digits), *notes])


def show_several(found: "Equilibria", digits: int) -> None:
    terminal.say(f"Equilibria found, each checked: {len(found)}.")
    holders: dict[str, list[int]] = {}
    for number, result in enumerate(found, 1):
        for note in result.notes:
            holders.setdefault(note, []).append(number)
    own = (
        f"In equilibrium {', '.join(map(str, numbers))}: " * (len(numbers) < len(found)) + note
        for note, numbers in holders.items()
    )
    closing = ["", *display.notes(own, (one for one in found.notes if one != found.warning))]
    if found.warning:
        terminal.warn(f"Warning: {found.warning}")
    title = _price_title(found[0].economy)
    if terminal.is_full():
        table("Stability and index", found.table, len(found), digits, note=_ON_STABILITY)
        frame = found.prices.T.add_prefix("equilibrium ").rename_axis(found[0].prices.index.names)
    else:
        terminal.say_each(terminal.offer("all prices, and what stability and the index mean"))
        local = found.table[[] if found[0].economy.firms else ["stable", "index"]]
        parts = [local, with_plain_columns(found.prices)]
        frame = pd.concat(parts, axis=1).rename_axis(columns="good")
    answer(title, frame, terminal.lines_left(closing), digits)
    terminal.say_each(closing)


def show_demand(chosen: tokeneq.Allocation) -> None:
    economy = chosen.economy
    sheets = without_rounding_noise(chosen.balance_sheets)
    closing = []
    if not economy.is_walrasian:
        issued = sum(market.tokens_issued for market in economy.markets)
        taken = tabular(chosen.tax_revenue)
        closing.append(f"The tax would take back {taken} of {amount(issued)} tokens.")
    if economy.firms is not None:
        gaining = chosen.firms.index[chosen.firms["margin"] > TOLERANCE].unique("firm")
        closing.append(
            "Firms are shown idle. At these prices "
            + (
                f"{listed(gaining)} would make a profit."
                if len(gaining)
                else "none makes a profit."
            )
        )
    if (debtors := sheets.index[sheets["final"] < 0].unique("trader")).size:
        closing.append(
            f"At these prices {listed(debtors)} cannot pay the poll tax, even by selling "
            "everything."
        )
    closing = ["", *closing] if closing else []
    terminal.say_each(terminal.offer("the balance sheets"))
    title, lines = f"Purchases (+) and sales (-){_per_member(economy)}", 9
    if not terminal.is_full():
        excerpt(title, chosen.trades, lines)
    else:
        _show_balance_sheets(chosen)
        few = len(economy.goods) <= 12
        table(*((title, chosen.trades) if few else ("Trades", _sides(chosen))))
    markets = chosen.prices.to_frame().join(chosen.excess_demand)
    answer("Markets", markets, terminal.lines_left(closing) - lines)
    terminal.say_each(closing)


def show_residuals(checked: Verification) -> None:
    errors = checked.to_frame().set_axis(["condition", "relative error", "largest at"], axis=1)
    title = f"The largest error in each condition of equilibrium ({TOLERANCE:g} is allowed)"
    table(title, errors.set_index("condition"), digits=2)
    terminal.say()


def _show_prices(result: tokeneq.Equilibrium, lines: int, digits: int) -> None:
    economy, prices = result.economy, result.prices
    frame = prices.to_frame()
    if economy.has_periods:
        frame = prices.unstack("good").reindex(index=economy.periods, columns=economy.goods)
    low, middle, high = (tabular(float(one), digits) for one in prices.quantile([0, 0.5, 1]))
    span = f"Lowest {low}, median {middle}, highest {high}; --full lists all."
    answer(_price_title(economy), frame, lines, digits, span)


def _show_firms(result: tokeneq.Equilibrium, lines: int, digits: int) -> int:
    """Returns the lines that it takes."""
    firms = result.firms.drop(columns="profit")
    firms["margin"] = firms["margin"].where(firms["activity"] == 0)
    firms = firms.loc[:, firms.fillna(0).any() | (firms.columns == "activity")]
    title = "Firms" + " (an idle one's margin is its loss on a unit)" * ("margin" in firms)
    answer(title, firms, lines, digits)
    return min(lines, len(firms) + 4)


def _price_title(economy: tokeneq.Economy) -> str:
    if (numeraire := economy.policy.numeraire) is not None:
        return f"Prices, in {numeraire}"
    return "Relative prices" if economy.is_walrasian else "Prices, in tokens"


def _limits(result: tokeneq.Equilibrium, growth: float | None, digits: int) -> list[str]:
    """Whether there are other equilibria, and the policies at which this kind ends."""
    economy, lines = result.economy, [display.uniqueness(result)]
    if not (economy.is_walrasian or economy.has_periods) and has_time_for_critical_rate(economy):
        rate = result.critical_tax_rate
        if terminal.is_full():
            lines.append(display.critical_rate(rate, digits))
        elif rate is not None and rate < np.inf:
            lines[0] += f" Critical tax rate: {percent(rate, digits)}, where tokens lose all value."
    return lines if growth is None else [*lines, _on_least_growth(growth, digits)]


def _on_least_growth(growth: float, digits: int) -> str:
    if growth == np.inf:
        return "No rate of token growth would stop hoarding."
    if growth <= -1:
        return "Nobody would hoard tokens at any rate of token growth."
    least = percent(round(growth, 12), digits, toward=np.inf, to_type=True)
    return f"The smallest token growth that stops hoarding: {least} a period."


def _on_reach(result: tokeneq.Equilibrium, digits: int) -> list[str]:
    if result.economy.is_walrasian:
        return []
    raised, reached = percent(result.revenue_share, digits), percent(result.taxed_share, digits)
    return [f"The tax raises {raised} of the endowments' value, and reaches {reached} of holdings."]


def _against(comparison: Comparison) -> str:
    lacks = ", which has no tax, tokens or transfers" * (comparison.against == WALRASIAN)
    return f"{comparison.against}{lacks}"


def _chief_effects(comparison: Comparison, digits: int) -> list[str]:
    """In sentences, two to a line, which follow the prices."""
    told = []
    for name in (one for one in HEADLINES if one in EFFECTS):
        measure, value = MEASURES[name], percent(round(comparison.effects[name], 12), digits)
        said = f"{value} {measure.unit}{_if_negative(name, value)}" if value else "undefined"
        told.append(f"{measure.label}: {said}.")
    return [
        f"Effects against {_against(comparison)}",
        *(" ".join(told[first : first + 2]) for first in range(0, len(told), 2)),
        *_shown(comparison, comparison.incidence.findings_by_topic),
    ]


def _if_negative(name: str, value: str) -> str:
    opposite = MEASURES[name].if_negative.lower()
    return f" (negative: {opposite})" if opposite and value.startswith("-") else ""


def _notes_on(comparison: Comparison) -> list[str]:
    return [*comparison.notes, *_shown(comparison, comparison.incidence.notes_by_topic)]


def _shown(comparison: Comparison, sentences: dict[str, str]) -> list[str]:
    """Those on deciles go with the deciles."""
    hidden = () if _has_deciles(comparison) else (ON_DECILES, "sizes")
    return [text for topic, text in sentences.items() if topic not in hidden]


def _has_deciles(comparison: Comparison) -> bool:
    return terminal.is_full() or int((comparison.population.wealth > 0).sum()) >= FEWEST_FOR_DECILES


def _show_comparison(comparison: Comparison, digits: int = 4) -> None:
    """The tables of --full."""
    _show_effects(comparison, digits)
    periods, traders, _ = comparison.result.economy.shape
    if periods * traders <= MOST_ROWS:
        each = _per_member(comparison.result.economy)
        _table(f"Value of the goods held{each}", comparison.wealth, digits)
        _table("Utility", comparison.utility, digits)
    _show_incidence(comparison.incidence, traders, digits)


def _show_effects(comparison: Comparison, digits: int) -> None:
    rows = []
    for name, figure in ({"real_volume": comparison.real_volume} | comparison.effects).items():
        measure = MEASURES[name]
        value = percent(figure, digits) if measure.is_share else tabular(figure, digits)
        meaning = measure.meaning + _if_negative(name, value)
        rows.append((measure.label, value or "undefined", meaning))
    table(
        f"Against {_against(comparison)}",
        pd.DataFrame(rows, columns=["effect", "value", "meaning"]).set_index("effect"),
        note="Amounts are at the benchmark's prices, at which the average unit of goods costs 1.",
    )


def _show_incidence(incidence: Incidence, traders: int, digits: int) -> None:
    meaning = (
        "The gain or loss is the equivalent variation: the change in wealth that would make "
        f"{incidence.against} just as good. Both are for one member (a person or household)."
    )
    if traders <= _MOST_IN_FULL:
        everyone = incidence.by_trader
        # Any gain or loss is a greater share of no wealth than of some.
        shares = everyone["ev_share"].fillna(everyone["equivalent_variation"] * math.inf)
        order = (-shares.fillna(0.0)).argsort(kind="stable").to_numpy()
        _table("Who gains and who loses", everyone.iloc[order], digits, meaning)
    else:
        chief = {"The chief winners": incidence.winners(), "The chief losers": incidence.losers()}
        for title, rows in chief.items():
            if len(rows):
                _table(title, rows.drop(columns="rank"), digits, meaning)
                meaning = ""
    _table("By wealth decile", incidence.by_decile.rename(index=DECILE_NAMES), digits)
    if len(groups := incidence.by_group):
        # Only the first are shown if there are many, so those should be the hardest hit.
        many = len(groups) > MOST_ROWS
        groups = groups.sort_values("ev_share", kind="stable") if many else groups
        _table("By group" + ", from the greatest loss" * many, groups, digits)


def _table(title: str, frame: pd.DataFrame, digits: int, note: str = "") -> None:
    if "members" in frame and frame["members"].max() < 1e15:
        whole = frame["members"].round()
        if np.allclose(frame["members"], whole, rtol=1e-12, atol=0):  # tenths add up inexactly
            frame = frame.assign(members=whole.astype(int))
    table(title, frame, digits=digits, note=note)


def _without_noise(periods: pd.DataFrame) -> pd.DataFrame:
    """An inflation rate of 1e-14 is zero, as far as the check can tell."""
    rates = periods.columns.isin(["interest_rate", "inflation"])
    return periods.mask(periods.abs().lt(1e-10) & rates, 0.0)


def _show_balance_sheets(result: tokeneq.Allocation, digits: int = 4) -> None:
    sheets = without_rounding_noise(result.balance_sheets)
    if result.economy.is_dated:
        sheets = sheets.drop(columns=[name for name in _OFTEN_EMPTY if not sheets[name].any()])
    title = "Balance sheets" + ", in tokens" * (not result.economy.is_walrasian)
    table(title + _per_member(result.economy), sheets, digits=digits)


def _per_member(economy: tokeneq.Economy) -> str:
    """For a title, where a trader stands for several alike."""
    return ", for one member of each type" * bool((economy.markets[0].counts != 1).any())


def _sides(result: tokeneq.Allocation) -> pd.DataFrame:
    """The goods that each trader buys, sells and leaves alone; only counts where there are many."""
    economy, sides = result.economy, result.outcome.trades.reshape(-1, result.economy.shape[2])
    few = len(economy.goods) <= 8 and sum(map(len, economy.goods)) <= _LONGEST_LIST
    columns: dict[str, Any] = {}
    for verb, count, chosen in (
        ("buys", "goods bought", sides > 0),
        ("sells", "goods sold", sides < 0),
        ("does not trade", "goods not traded", sides == 0),
    ):
        if few and len(sides) <= 1000:
            columns[verb] = [display.with_commas(economy.goods[row]) for row in chosen]
        else:
            columns[count] = chosen.sum(axis=1)
    return result.by_trader(columns)
