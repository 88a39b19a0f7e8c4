"""The central bank's questions: which policy meets a target. Each answer is a solved economy."""

from collections.abc import Sequence

from tokeneq.analysis.design.answer import Design
from tokeneq.analysis.design.tax import highest_tax_rate
from tokeneq.analysis.design.tokens import tokens_for_prices
from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError


def design(
    economy: Economy,
    *,
    price_level: float | None = None,
    inflation: float | Sequence[float] | None = None,
    max_welfare_loss: float | None = None,
    max_price_distortion: float | None = None,
    method: str = "auto",
) -> Design:
    """The highest tax rate within the bounds, and then the tokens that give the target prices.

    `inflation` is one rate, or one for each period after the first, or for each of an endless
    cycle. The bounds are shares, as in `compare`.
    Raises UnreachableTarget, with the range that can be reached.
    """
    bounds = {"welfare_loss": max_welfare_loss, "price_distortion": max_price_distortion}
    limits = {effect: bound for effect, bound in bounds.items() if bound is not None}
    if economy.is_walrasian:
        raise InputError("Design needs a tax rate and tokens to start from; any above 0 will do.")
    answer = highest_tax_rate(economy, limits, method) if limits else None
    if price_level is not None or inflation is not None:
        priced = tokens_for_prices(
            answer.economy if answer else economy, price_level, inflation, method
        )
        answer = answer.followed_by(priced, limits) if answer else priced
    if answer is None:
        raise InputError("Give a target: a price level, inflation, or a bound on an effect.")
    return answer
