"""An economy in a few sentences, for the terminal and the report."""

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.economy.firms import SIDES
from tokeneq.formats import amount, counted, percent


def description(economy: Economy) -> str:
    periods, traders, goods = economy.shape
    market, policy = economy.markets[0], economy.policy
    firms = f", {counted(economy.firm_count, 'firm')}" * bool(economy.firms)
    size = f"{counted(traders, 'trader')}{firms} and {counted(goods, 'good')}"
    size += f" in {periods} periods" if economy.has_periods else ""
    size += ", repeated for ever" if economy.cycle else ""
    if economy.is_frictionless:
        unit = f", with prices counted in {policy.numeraire}" * (policy.numeraire is not None)
        return f"{size}. No tax and no tokens: Walrasian exchange{unit}."
    low, high = market.tax_rates.min(), market.tax_rates.max()
    rate = percent(low, 6, apart_from=high)
    rate += f" to {percent(high, 6, apart_from=low)}" * bool(high > low)
    tax = f"Tax of {rate} on {policy.tax_on}"
    if economy.firms is not None:
        tax += ", by firms too" if policy.tax_firms else ", but not by firms"
        tax = tax if market.tax_rates.any() else "No general tax"
        own = sum(rate != 0 for side in SIDES for rate in economy.firms.own_rates(side).values())
        tax += f"; firms have {counted(own, 'rate')} of their own" * bool(own)
    text = f"{size}. {tax}; {amount(market.tokens_issued)} tokens issued"
    if not economy.is_dated:
        return f"{text}."
    issued, growth = np.array([one.tokens_issued for one in economy.markets]), policy.token_growth
    if not np.allclose(issued[1:], issued[:-1] * (1 + growth), rtol=1e-9, atol=0):
        text += " in the first period, and other amounts later"
    elif growth:
        text += f" at first, then {percent(abs(growth), 6)} {'more' if growth > 0 else 'fewer'}"
        text += " each period"
    else:
        text += " each period"
    life = "can be saved" if policy.token_life == "durable" else "expire after one period"
    return f"{text}. Tokens {life}, and loans are {'allowed' if policy.loans else 'not allowed'}."
