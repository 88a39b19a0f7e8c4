"""Seeded random economies."""

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError


def generate_economy(
    traders: int, goods: int, seed: int = 0, *, tax_rate: float = 0.1, tokens: float = 1.0
) -> Economy:
    """A random economy, for trying things out at any size.

    Its traders have CES utility, with log-normal endowments and weights, and elasticities from 0.5
    to 3. They are named `t1`, `t2` and so on, and the goods `g1`, `g2` and so on.

    Args:
        traders: How many traders.
        goods: How many goods.
        seed: The same seed gives the same economy.
        tax_rate: The purchase tax (0.1 is 10%).
        tokens: Tokens issued to each trader.

    Returns:
        An economy of one period.

    Raises:
        InputError: There is no trader or no good, or a number is negative.

    Examples:
        >>> import tokeneq
        >>> tokeneq.generate_economy(40, 15, seed=1).endowments.shape
        (40, 15)
    """
    if traders < 1 or goods < 1 or seed < 0:
        raise InputError("traders and goods must be at least 1, and the seed 0 or more.")
    random = np.random.default_rng(seed)
    return Economy(
        random.lognormal(2.0, 1.0, (traders, goods)),
        random.lognormal(0.0, 0.5, (traders, goods)),
        elasticity=np.exp(random.uniform(np.log(0.5), np.log(3.0), traders)),
        tax_rate=tax_rate,
        tokens=tokens,
    )
