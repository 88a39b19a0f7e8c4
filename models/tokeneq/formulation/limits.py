"""Which formulations there are, and how large each may be. Importing this does not load Pyomo."""

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, require_one_of

FORMULATIONS = ("compact", "enumerated")
MOST_ENUMERATED_GOODS = 10
MOST_ENUMERATED_CONSTRAINTS = 200_000


def require_formulation(economy: Economy, formulation: str) -> None:
    require_one_of("formulation", formulation, FORMULATIONS)
    periods, traders, goods = economy.shape
    if formulation == "enumerated" and (
        goods > MOST_ENUMERATED_GOODS or periods * traders * 2**goods > MOST_ENUMERATED_CONSTRAINTS
    ):
        raise InputError(
            "The enumerated formulation gives each trader a budget constraint for every set of "
            f"goods, which is 2^k - 1 for k goods. It takes at most {MOST_ENUMERATED_GOODS} goods "
            f"and {MOST_ENUMERATED_CONSTRAINTS:,} constraints, and this economy has {goods:,} "
            f"goods and {traders:,} traders. Use the compact formulation, which gives the same "
            "answer."
        )
