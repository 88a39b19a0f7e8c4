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
    """Choose the policy that meets a target, and confirm it by solving.

    A bound chooses the highest tax rate within it. A target for prices then chooses the tokens.

    Args:
        economy: The economy, with a tax rate and tokens above 0 to start from.
        price_level: The mean price, weighted by supply, in tokens per unit; in the first period
            if there are several.
        inflation: One rate per period (0.02 is 2%), or a list with one for each period after the
            first, or for each period of an endless cycle.
        max_welfare_loss: A bound on the `welfare_loss` of `compare`, as a share of all wealth
            (0.005 is 0.5%).
        max_price_distortion: A bound on the `price_distortion` of `compare`, also a share.
        method: How to solve, as for `solve`.

    Returns:
        The chosen parameters, what they achieve, and the equilibrium under them.

    Raises:
        UnreachableTarget: No policy meets the target. The error gives the range that can be met.
        InputError: No target was given, or the economy has no tokens.
        EquilibriumNotFound: A solve failed, which says nothing about the target.

    Examples:
        >>> import tokeneq
        >>> answer = tokeneq.design(tokeneq.example("paper/tokens"), price_level=1)
        >>> round(answer.policy["tokens"], 3), round(answer.result.price_level, 6)
        (2.929, 1.0)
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
        raise InputError(
            "Give a target: a price level, a rate of inflation, or the most welfare loss or price "
            "distortion that you would accept."
        )
    return answer
