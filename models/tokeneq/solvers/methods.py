"""The methods, and the fixed rule by which `auto` orders them."""

from tokeneq.arrays import FEW_GOODS
from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, require_one_of
from tokeneq.formulation import require_formulation
from tokeneq.solvers import memory
from tokeneq.solvers.attempts import Method
from tokeneq.solvers.ipopt.method import IPOPT
from tokeneq.solvers.newton.method import NEWTON

BY_NAME = {method.name: method for method in (IPOPT, NEWTON)}
METHODS = ("auto", *BY_NAME)
MOST_PAIRS_FOR_IPOPT = 20_000
# Where many bundles are best, as for linear and Leontief traders, Ipopt needs far more iterations.
MOST_PAIRS_FOR_IPOPT_WITH_TIES = 2_000
_NOT_WORTH_MEASURING = 1e6  # bytes; finding the free memory takes as long as such a solve


def methods_for(economy: Economy, method: str, formulation: str) -> list[Method]:
    """The methods to try, in order."""
    if not isinstance(economy, Economy):
        raise InputError("Give an Economy. read_economy makes one from files.")
    require_one_of("method", method, METHODS)
    require_formulation(economy, formulation)
    able = [one for one in BY_NAME.values() if one.obstacle(economy, formulation) is None]
    if method == "auto":
        chosen = able if _suits_ipopt(economy) else able[::-1]
    elif obstacle := BY_NAME[method].obstacle(economy, formulation):
        raise InputError(f"{obstacle} Use {' or '.join([*(one.name for one in able), 'auto'])}.")
    else:
        chosen = [BY_NAME[method]]
    if all(one.needed_bytes(economy) < _NOT_WORTH_MEASURING for one in chosen):
        return chosen
    free = memory.available_bytes()
    if fitting := [one for one in chosen if one.needed_bytes(economy) <= free]:
        return fitting
    remedy = "".join(
        f"The {one.name} method would fit. Otherwise: "
        for one in able
        if one.needed_bytes(economy) <= free
    )
    raise memory.too_large(economy, chosen[0].name, remedy)


def _suits_ipopt(economy: Economy) -> bool:
    ties = not economy.markets[0].unique_demand
    most = MOST_PAIRS_FOR_IPOPT_WITH_TIES if ties else MOST_PAIRS_FOR_IPOPT
    periods, traders, goods = economy.shape
    return goods <= FEW_GOODS and periods * (traders + economy.firm_count) * goods <= most


def needs_no_model(economy: Economy) -> bool:
    """Whether a method takes the economy without Pyomo, which makes further solves cheap."""
    return NEWTON.obstacle(economy, "compact") is None
