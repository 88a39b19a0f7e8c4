"""Seeded economies with what makes statements hard: idle traders, untraded goods and seasons."""

import numpy as np

import tokeneq


def economy_with_idlers(seed, periods=None, **changes):
    """Two traders swap the first two goods. The rest have no tokens, and often trade nothing."""
    random = np.random.default_rng([seed, 9])
    periods = periods or int(random.integers(1, 4))
    traders, goods = int(random.integers(3, 5)), int(random.integers(3, 5))
    endowments = 10 * random.lognormal(0, 0.12, (periods, traders, goods))
    endowments[:, :2, :2] *= [[5, 0.3], [0.3, 5]]
    endowments *= random.lognormal(0, 0.4, (periods, traders, 1))
    if periods > 1 and random.random() < 0.3:
        endowments[random.integers(periods), :, -1] = 0.0
    wedges = np.append(np.full(2, random.uniform(0.2, 0.5)), random.uniform(0.5, 3, goods - 2))
    on_sales = random.random() < 0.3
    settings = {
        "utility": ["ces", "ces", *random.choice(["ces", "cobb-douglas", "linear"], traders - 2)],
        "elasticity": random.uniform(1.2, 3, traders),
        "tokens": [1, random.uniform(0.5, 2)] + [0] * (traders - 2),
        "tax_rate": wedges / (1 + wedges) if on_sales else wedges,
        "tax_on": "sales" if on_sales else "purchases",
        "discount": random.uniform(0.8, 1, traders),
        "token_growth": random.uniform(-0.1, 0.3),
        "loans": bool(random.random() < 0.5),
        "token_life": "durable" if random.random() < 0.7 else "expiring",
    }
    return tokeneq.Economy(endowments, **settings | changes)
