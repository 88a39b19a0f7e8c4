"""The figure of gains by wealth decile, with a series for each policy."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tokeneq.analysis.incidence import NO_WEALTH
from tokeneq.analysis.welfare import Comparison
from tokeneq.errors import InputError
from tokeneq.measures import MEASURES
from tokeneq.plots import axes as ticks
from tokeneq.plots import figure as style
from tokeneq.plots.text import labels

MOST_POLICIES = 8


def decile_figure(policies: Any) -> Figure:
    """Each tenth's gain as a percentage of its wealth, with a line for each policy.

    If the policies' yields are unequal, the figure says so.

    Args:
        policies: What `compare` returns, a mapping of several such by name, or a batch or sweep of
            up to eight scenarios.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If there are no deciles, or more than eight policies.

    Examples:
        >>> import tokeneq
        >>> village = tokeneq.example("many-goods/village")
        >>> results = {f"{n}%": tokeneq.solve(village.replace(tax_rate=n / 100)) for n in (5, 10)}
        >>> compared = {name: tokeneq.compare(result) for name, result in results.items()}
        >>> tokeneq.plots.decile_figure(compared).axes[0].get_title("left")
        'Gain by decile, against Walrasian exchange'
    """
    if isinstance(policies, Comparison):
        policies = {"": policies}
    if isinstance(policies, Mapping) and all(isinstance(x, Comparison) for x in policies.values()):
        gains = pd.DataFrame(
            {k: one.incidence.by_decile["ev_share"] for k, one in policies.items()}
        )
        against = {one.against for one in policies.values()}
        yields = [one.result.revenue_share for one in policies.values()]
        yields += [one.baseline.revenue_share for one in policies.values()]
    elif hasattr(policies, "results"):
        gains = policies.deciles.pivot(index="decile", columns="scenario", values="ev_share")
        results = policies.results[policies.results["scenario"].isin(gains.columns)]
        gains, yields = gains[results["scenario"]], results["revenue_share"].dropna().tolist()
        against = {"the baseline" if "baseline" in policies.record else "the benchmark"}
        if policies.command == "sweep":
            values = results[policies.parameters].to_dict("records")
            gains.columns = [", ".join(f"{k} = {v}" for k, v in one.items()) for one in values]
    else:
        raise InputError("decile_figure() needs a comparison, several by name, or a study.")
    if not 0 < gains.shape[1] <= MOST_POLICIES:
        raise InputError(
            f"This figure takes 1 to {MOST_POLICIES} policies with deciles, not {gains.shape[1]:,}."
        )
    gains = gains.drop(index=NO_WEALTH, errors="ignore").astype(float)
    title = "Gain by decile" + f", against {min(against)}" * (len(against) == 1)
    across = "Decile of wealth (1 is the poorest)"
    figure, axes = style.canvas(across, MEASURES["ev_share"].with_unit, title, (6.0, 4.0))
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    keys, looks = [], style.line_styles(gains.shape[1])
    for name, (_, line), look in zip(labels(gains.columns), gains.items(), looks, strict=True):
        axes.plot(
            line.index.to_numpy(), line.mask(line.abs() < 1e-10, 0.0).to_numpy(), ms=5, **look
        )
        keys += [Line2D([], [], label=name, ms=5, **look)] if gains.shape[1] > 1 else []
    axes.set_xticks(range(1, 11))
    ticks.numbers_on(axes.yaxis, shares=True)
    raised = [one for one in yields if one > 0] or [1.0]
    note = "The yields of these policies are unequal." * (min(raised) < max(raised) * (1 - 1e-6))
    return figure.finish(keys, 3, note)
