"""The page of one economy: its equilibrium, its several equilibria, or why it has none.

The findings come first, then the evidence in tables and figures, with the solver last. Figures
need the economy, so a saved result has none.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tokeneq import plots
from tokeneq.analysis.baselines import BASELINE, is_own_benchmark
from tokeneq.analysis.hoarding import least_growth_if_known
from tokeneq.analysis.incidence import DECILE_NAMES, FEWEST_FOR_DECILES
from tokeneq.analysis.welfare import Comparison, compare
from tokeneq.economy.description import description as described
from tokeneq.equilibrium.allocation import without_rounding_noise
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError, TokeneqError, listed
from tokeneq.formats import SAME, counted, in_prose
from tokeneq.io.results.reading import SavedResult
from tokeneq.io.tables.table import printable
from tokeneq.measures import YIELDS
from tokeneq.report import findings
from tokeneq.report.findings import NOT_RECHECKED, Facts
from tokeneq.report.page import Block, Drawing, Finding, Page, Section
from tokeneq.report.text import (
    ROWS_SHOWN_OPEN,
    holders,
    isolated,
    sentences,
    share,
    some_of,
    table,
    verb,
)

_OF_A_TRADER = ["ev_share", "equivalent_variation", "wealth", "members", "group"]
_OF_A_CLASS = ["ev_share", "share_gaining", "share_losing", "wealth", "members"]
_ALONG_A_ROW = "Compare along a row only: traders' scales differ."
_IN_TOTAL = "In each good's own units, summed over all members and any firms."
_OF_A_SOLVE = ["method", "solver", "iterations", "seconds", "max_residual", "notes"]
_OF_ONE_EQUILIBRIUM = ["relative_prices", "price_level", "trade_volume", "tax_revenue"]


def on_gains(against: str) -> str:
    return (
        "A trader's gain is the equivalent variation: the change in wealth that would make "
        f"{against} just as good for the trader. A loss is a negative gain. Wealth is the value of "
        "what a trader owns at the start, at the prices there, at which the average unit of goods "
        "costs 1."
    )


def page_of_solved(
    subject: Equilibrium | Comparison, title: str, time_limit: float | None = None
) -> Page:
    comparison = subject if isinstance(subject, Comparison) else None
    result = subject.result if isinstance(subject, Comparison) else subject
    economy, caveats = result.economy, []
    if comparison is None and not is_own_benchmark(economy):
        try:
            comparison = compare(result, time_limit=time_limit)
        except TokeneqError:
            caveats.append(
                "No equilibrium was found for the same economy without tax, tokens and transfers, "
                "or as observed, so there is nothing to measure gains and losses against."
            )
    facts = Facts.of_solved(result, comparison, least_growth_if_known(economy, time_limit))
    description = described(economy)
    if comparison is not None and comparison.against == BASELINE:
        description = f"Reform: {description} Baseline: {described(comparison.baseline.economy)}"
    return _page_of_equilibrium(facts, title, printable(description), caveats)


def page_of_saved(saved: SavedResult, title: str) -> Page:
    if saved.status == "demand":
        raise InputError(
            f"{saved.folder} holds demand at given prices, which is no equilibrium. For a report, "
            "give the economy, or what solve --out saved."
        )
    _require_whole(saved)
    description, found = _described(saved.summary), saved.equilibria
    if len(found) > 1:
        return _page_of_several(saved, title, description)
    if not found:
        message, horizon = saved.summary["message"], saved.summary["policy"].get("horizon")
        return page_of_failure(str(saved.status), message, title, description, horizon)
    _require_whole(found[0])
    of_the_search = saved.summary["notes"] if "equilibria" in saved.summary else []
    caveats = [] if saved.summary.get("unique") else list(map(printable, of_the_search))
    return _page_of_equilibrium(Facts.of_saved(found[0]), title, description, caveats)


def page_of_failure(
    status: str, message: str, title: str, description: str, horizon: str | None
) -> Page:
    if status == "no_monetary_equilibrium":
        sought = "steady path" if horizon == "endless" else "equilibrium"
        verdict = f"It is proved that this economy has no {sought} in which tokens have a value."
        found = [Finding("Why", printable(message))]
    else:
        verdict = "No equilibrium was found. That does not prove that there is none."
        found = [Finding("What was tried", printable(message))]
    return Page(title, description, status, verdict, found)


def _require_whole(saved: SavedResult) -> None:
    needed = ["size", "policy", *(_OF_A_SOLVE if saved.status == "equilibrium" else ["message"])]
    if saved.status == "equilibrium" and "equilibria" not in saved.summary:
        needed += _OF_ONE_EQUILIBRIUM
    if missing := [key for key in needed if saved.summary.get(key) is None]:
        raise InputError(
            f"{saved.folder}: summary.json has no {listed(missing)}, so it was edited or damaged. "
            "Solve again."
        )


def _described(summary: dict[str, Any]) -> str:
    """The summary has the policy, but not the rates and tokens of single goods and traders."""
    size, policy = summary["size"], summary["policy"]
    firms = f", {counted(size['firms'], 'firm')}" if "firms" in size else ""
    text = f"{counted(size['traders'], 'trader')}{firms} and {counted(size['goods'], 'good')}"
    text += f" in {size['periods']:,} periods" * (size["periods"] > 1)
    text += ", repeated for ever" * (policy.get("horizon") == "endless")
    if policy["tax_rate"]:
        text += f". The general tax rate is {share(policy['tax_rate'], digits=6)}, on "
        text += printable(policy["tax_on"])
    return f"A saved result of {text}."


def _page_of_equilibrium(
    facts: Facts, title: str, description: str, caveats: Sequence[str] = ()
) -> Page:
    evidence = _policies, _who_gains, _prices, _trade, _firms, _money, _welfare, _calibration
    return Page(
        title,
        description,
        "equilibrium",
        findings.verdict(facts),
        findings.findings(facts),
        [*caveats, *findings.caveats(facts)],
        list(findings.headlines(facts)),
        [*(section(facts) for section in evidence), _solver(facts.summary)],
    )


def _policies(facts: Facts) -> Section:
    if (baseline := facts.summary.get("baseline")) is None:
        return Section("", [])
    rows = {"this policy": facts.summary, facts.against: baseline}
    names = (*YIELDS, "price_level")
    both = pd.DataFrame([[one[name] for name in names] for one in rows.values()], list(rows), names)
    remark = (
        "The revenue share is the tax over the value of all endowments. The taxed share is the "
        "part of traders' holdings on which they paid tax."
    )
    return Section(
        "The two policies", [table("Yield and reach", both.rename_axis("policy"), remark)]
    )


def _calibration(facts: Facts) -> Section:
    notes = map(printable, facts.summary.get("calibration_notes", ()))
    return Section("How the economy was fitted", list(notes))


def _each_policy(comparison: Comparison) -> Figure:
    """Both against the benchmark of the baseline."""
    before = compare(comparison.baseline)
    after = Comparison(comparison.result, before.baseline, before.against)
    return plots.decile_figure({"Baseline": before, "Reform": after})


def _incidence_figures(facts: Facts) -> Iterator[Drawing]:
    if (comparison := facts.comparison) is None:
        return
    incidence = comparison.incidence
    if not incidence.by_trader["ev_share"].fillna(0).any():
        return
    if facts.summary["size"]["traders"] >= FEWEST_FOR_DECILES:
        yield "Each tenth, by wealth, taken together.", partial(plots.decile_figure, comparison)
        if comparison.against == BASELINE and not is_own_benchmark(comparison.baseline.economy):
            yield "Each policy against the same benchmark.", partial(_each_policy, comparison)
    shown = {"traders": "The traders who gain and lose the greatest share of their wealth."}
    if facts.is_survey:
        yield "The spread of gains and losses.", partial(plots.gains, comparison)
        shown.clear()
    if len(incidence.by_group):
        shown["groups"] = "The members of each group, taken together."
    for panel, caption in shown.items():
        yield caption, partial(plots.incidence_figure, comparison, show=panel)


def decile_name(decile: object) -> str:
    place = int(float(str(decile)))
    return DECILE_NAMES.get(place, str(place))


def _who_gains(facts: Facts) -> Section:
    traders, deciles = facts.tables.get("incidence"), facts.columns("deciles", *_OF_A_CLASS[:-1])
    if traders is None and deciles is None:
        return Section("", [])
    lives = " Both cover all the periods." * (facts.period_count > 1)
    lives = " Both cover one cycle of the endless horizon." if facts.is_endless else lives
    blocks: list[Block | None] = [on_gains(facts.against) + lives, list(_incidence_figures(facts))]
    if not facts.is_survey and (traders is None or len(traders) > ROWS_SHOWN_OPEN):
        for side in ("winners", "losers"):
            chief = pd.DataFrame(facts.summary.get("incidence", {}).get(side, []))
            if len(chief):
                remark = "By gain or loss as a share of wealth. Amounts are per member."
                blocks.append(
                    table(f"Chief {side}", _of_traders(chief.set_index("trader")), remark)
                )
    if traders is not None and not facts.is_survey:
        blocks.append(table("By trader", _of_traders(traders), "Amounts are per member."))
    per_member = "Wealth is the mean per member."
    blocks.append(table("By group", facts.columns("groups", *_OF_A_CLASS), per_member))
    if deciles is not None:
        remark = f"Each decile is a tenth of those who own something. {per_member}"
        by_decile = table("By decile of wealth", deciles.rename(index=decile_name), remark)
        few = facts.summary["size"]["traders"] < FEWEST_FOR_DECILES
        blocks.append(by_decile and by_decile._replace(folded=few))
    return Section("Who gains and who loses", blocks)


def _of_traders(traders: pd.DataFrame) -> pd.DataFrame:
    shown = traders[[name for name in _OF_A_TRADER if name in traders]].copy()
    if "group" in shown:
        shown["group"] = shown["group"].map(isolated, na_action="ignore")
    if "members" in shown and (shown["members"] == 1).all():
        del shown["members"]
    return shown


def _prices(facts: Facts) -> Section:
    remark = f"In {facts.price_unit}." if facts.price_unit else "Relative prices."
    if facts.has_tokens:
        buyer = facts.summary["policy"]["tax_on"] == "purchases"
        remark += " Buyers pay any tax on top." if buyer else " Sellers pay any tax out of them."
    if facts.comparison is not None:
        remark += f" Those of {facts.against} are scaled to the same price level."
    prices = facts.columns("goods", "price", "walrasian_price", "price_change")
    figures = list(_price_figures(facts))
    return Section("Prices", [figures, table("Prices by good", prices, remark)])


def _price_figures(facts: Facts) -> Iterator[Drawing]:
    if facts.comparison is not None:
        caption = f"How far each price lies from that of {facts.against}, at the same price level."
        yield caption, partial(plots.price_comparison, facts.comparison)
    result = facts.result
    if result is not None and result.economy.shape[::2] == (1, 2) and not result.economy.firms:
        caption = "The prices at which each market clears. At the equilibrium, all of them do."
        yield caption, partial(plots.clearing_curves, result)


def _trade(facts: Facts) -> Section:
    totals = facts.columns(
        "goods", "supply", "traded", "share_traded", "walrasian_traded", "trade_change"
    )
    if facts.is_survey:
        return Section("Trade", [table("Quantities by good", totals, _IN_TOTAL)])
    chief = facts.columns("goods", "chief_buyer", "chief_seller")
    if (allocation := facts.tables.get("allocation")) is not None:
        remark = "Per member, in each good's own units."
        by_trader = table("Quantities by trader", allocation, remark, extremes=False)
    else:
        by_trader = table(
            "How many goods each trader buys and sells", facts.tables.get("positions")
        )
    by_good = table("Quantities by good", totals, _IN_TOTAL)
    most = table("Who buys and sells the most", chief, "Summed over a trader's members.")
    return Section("Trade", [by_good, list(_trade_figures(facts)), most, by_trader])


def _trade_figures(facts: Facts) -> Iterator[Drawing]:
    if (result := facts.result) is None:
        return
    yield "Whether each trader buys, sells or keeps each good.", partial(plots.trade_map, result)
    if result.economy.shape[::2] == (1, 2):
        caption = "Each trader's move from what they own to what they end with."
        yield caption, partial(plots.moves, result)
    if result.economy.shape == (1, 2, 2) and not result.economy.firms:
        caption = "The equilibrium in the Edgeworth box."
        yield caption, partial(plots.edgeworth_solution, result.economy, result)


def _firms(facts: Facts) -> Section:
    if (firms := facts.tables.get("firms")) is None:
        return Section("", [])
    figures: list[Drawing] = []
    if facts.result is not None:
        figures = [("Where each firm's sales go.", partial(plots.firms_figure, facts.result))]
    remark = (
        "Activity is the multiple of its stated quantities at which a firm runs. The margin is its "
        "profit on a unit of activity: 0 if it runs, and a loss if it is idle."
    )
    blocks: list[Block | None] = [
        figures,
        table("Accounts by firm", firms.drop(columns="profit"), remark),
    ]
    if (trades := facts.tables.get("firm_trades")) is not None:
        trades = trades.set_index(list(trades.columns[:-2]))
        blocks.append(table("What each firm buys and sells", trades, extremes=False))
    return Section("Firms", blocks)


def _money(facts: Facts) -> Section:
    sheets, periods = facts.tables.get("balance_sheets"), facts.tables.get("periods")
    if (sheets := None if facts.is_survey else sheets) is not None:
        sheets = without_rounding_noise(sheets)
        sheets = sheets.loc[:, sheets.any()]
    if periods is not None and not facts.has_tokens:
        periods = periods.drop(columns=["tokens_issued", "hoarded"])
    if periods is not None and not facts.price_unit:
        periods = None  # each period's prices are scaled apart, so the rest says nothing
    unit = f"in {facts.price_unit}" if facts.price_unit else "at the relative prices above"
    remark = "Inflation is since the period before, and interest is on a loan until the next."
    by_period = table("Period by period", periods, remark)
    remark = (
        f"Per member, {unit}. What comes in equals what goes out. Columns that are zero for "
        "everyone are left out."
    )
    blocks = list(_money_figures(facts)), by_period, table("Balance sheets", sheets, remark)
    return Section("Money" if facts.has_tokens else "Budgets", blocks)


def _money_figures(facts: Facts) -> Iterator[Drawing]:
    if (result := facts.result) is not None and facts.period_count > 1 and facts.has_tokens:
        yield "Tokens and the price level, period by period.", partial(plots.period_paths, result)


def _welfare(facts: Facts) -> Section:
    if facts.is_survey:
        return Section("", [])
    when = "before", "walrasian", "baseline", "after"
    utility, wealth = (
        facts.columns("welfare", *(f"{name}_{one}" for one in when))
        for name in ("utility", "wealth")
    )
    each = ", in each period and undiscounted" * (facts.period_count > 1)
    valued = "The value of a member's goods at benchmark prices, at which the average unit costs 1."
    remark = f"Per member{each}. {_ALONG_A_ROW}"
    blocks = table("Wealth", wealth, valued), table("Utility", utility, remark, extremes=False)
    return Section("Wealth and utility" if wealth is not None else "Utility", blocks)


def _solver(summary: dict[str, Any]) -> Section:
    used = summary["solver"]
    how = (
        f"Found by the method {summary['method']}, with {used['name']} {used['version']} "
        f"({used['origin']}), in {counted(summary['iterations'], 'iteration')} and "
        f"{summary['seconds']:.2f} seconds."
    )
    refined = "A Newton step gave the last digits." * (summary.get("refinement") is not None)
    checked = (
        "Every condition of equilibrium was then recomputed outside the solver. The largest "
        f"relative error is {summary['max_residual']:.1e}, against a limit of {TOLERANCE:.0e}."
    )
    residuals = pd.Series(summary.get("residuals", {}), dtype=float).rename_axis("condition")
    errors = table("Errors by condition", residuals.to_frame("max_residual"))
    return Section("The solver", [printable(sentences(how, refined, checked)), errors])


def _page_of_several(saved: SavedResult, title: str, description: str) -> Page:
    found = dict(enumerate(saved.equilibria, 1))
    about = pd.DataFrame(saved.summary["equilibria"], pd.Index(found, name="equilibrium"))
    prices = _side_by_side(found, "prices")
    one_period = saved.summary["size"]["periods"] == 1  # lifetime utility is not saved
    utility = _side_by_side(found, "welfare") if one_period else None
    notes = [*saved.summary["notes"], *(n for one in found.values() for n in one.summary["notes"])]
    shown = about[["stable", "index", "max_residual"]]
    said = [
        Finding("Prices", "" if prices is None else _on_prices(prices)),
        Finding("Who gains and loses", "" if utility is None else _on_preferences(utility)),
        Finding("Stability", _on_stability(about["stable"])),
        Finding(
            "One by one",
            f"The folders 1 to {len(found)} within this one hold the equilibria. Give one of them "
            "to the command tokeneq report.",
        ),
    ]
    meaning = (
        "An equilibrium is stable if prices return to it when each moves with its excess demand. "
        "The index is the sign of the determinant of minus the slopes of excess demand."
    )
    tables = [
        table("Prices", prices),
        table("Utility", utility, f"Per member. {_ALONG_A_ROW}", extremes=False),
        table("Stability", shown, meaning),
    ]
    verdict = f"This economy has at least {len(found):,} equilibria, each of which was checked."
    if saved.summary.get("unique") is None:
        verdict += " They differ only in the prices of goods that nobody trades, or in free goods."
    return Page(
        title,
        description,
        "equilibrium",
        verdict,
        said,
        [*map(printable, dict.fromkeys(notes)), NOT_RECHECKED],
        sections=[Section("The equilibria", tables), _solver(saved.summary)],
    )


def _side_by_side(found: dict[int, SavedResult], name: str) -> pd.DataFrame | None:
    if name not in found[1].tables:
        return None
    columns = {
        f"equilibrium {place}": one.prices if name == "prices" else one.welfare["utility_after"]
        for place, one in found.items()
    }
    return pd.DataFrame(columns)


def _on_prices(prices: pd.DataFrame) -> str:
    low, high = prices.min(axis=1), prices.max(axis=1)
    gaps = (1 - low / high.where(high > 0)).dropna()
    most = holders(gaps, gaps.max())
    first = most[:1]
    return (
        f"In proportion, the price differs most for {some_of(most)}. For "
        f"{some_of(first) if len(most) > 1 else 'that good'} it runs from "
        f"{in_prose(low[first].item())} to {in_prose(high[first].item())}."
    )


def _on_preferences(utility: pd.DataFrame) -> str:
    values = utility.to_numpy(float)
    is_best = np.isclose(values, values.max(axis=1, keepdims=True), rtol=SAME, atol=0)
    parts = []
    for place, best in enumerate(is_best.T, 1):
        if len(fans := utility.index[best & (is_best.sum(axis=1) == 1)]):
            parts.append(f"Equilibrium {place} is the best of them for {some_of(fans)}.")
    if len(torn := utility.index[is_best.sum(axis=1) > 1]):
        parts.append(f"For {some_of(torn)}, two or more are equally best.")
    return sentences(*parts)


def _on_stability(stable: "pd.Series[bool]") -> str:
    words = stable.map({True: "stable", False: "unstable"}).fillna("of unknown stability")
    parts = []
    for word in dict.fromkeys(words):
        which = words.index[words == word]
        subject = f"{verb(which, 'Equilibria', 'Equilibrium')} {some_of(which, 8, str)}"
        parts.append(f"{subject} {verb(which, 'are', 'is')} {word}.")
    return sentences(*parts)
