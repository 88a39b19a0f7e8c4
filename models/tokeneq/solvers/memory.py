"""Refusing at once an economy that will not fit in memory."""

from tokeneq.arrays import FEW_GOODS
from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError
from tokeneq.machine import available_bytes as available_bytes

# Peak use by trader-good pair, measured in the benchmarks and rounded up.
_IPOPT_BYTES_PER_CES_PAIR = 9_600
_IPOPT_BYTES_PER_OTHER_PAIR = 12_500  # nests and linear tastes add conditions
_IPOPT_BYTES_PER_TRADER = 5_000
_NEWTON_BYTES_PER_PAIR = 40
_NEWTON_BYTES_PER_DATED_PAIR = 120
_JACOBIAN_COPIES = 8
_BYTES_FOR_FACTORS, _BYTES_PER_GOOD = 55, 1200  # where the Jacobian is not multiplied out
_BYTES_FOR_TIES = 80  # the proximal centres, and a root kept between stages
_GB = 1e9


def needed_bytes(economy: Economy, method: str) -> float:
    periods, traders, goods = economy.shape
    if method == "ipopt":
        if (firms := economy.markets[0].production) is not None:  # most goods concern no trader
            goods = int((economy.markets[0].counts @ economy.markets[0].weights > 0).sum()) + 1
            traders += int(firms.inputs.used.sum() + firms.outputs.used.sum()) // goods
        plain = economy.markets[0].is_ces
        per_pair = _IPOPT_BYTES_PER_CES_PAIR if plain else _IPOPT_BYTES_PER_OTHER_PAIR
        return periods * traders * (per_pair * goods + _IPOPT_BYTES_PER_TRADER)
    per_pair = _NEWTON_BYTES_PER_DATED_PAIR if periods > 1 else _NEWTON_BYTES_PER_PAIR
    per_pair += 8 * economy.has_subsistence  # the table of what traders can spare
    if goods <= FEW_GOODS:
        return periods * (per_pair * traders * goods + 8 * _JACOBIAN_COPIES * goods**2)
    nested, has_ties = economy.nests is not None, not economy.markets[0].unique_demand
    per_pair += _BYTES_FOR_FACTORS * (1 + (periods > 1) + nested) + _BYTES_FOR_TIES * has_ties
    return periods * goods * (per_pair * traders + _BYTES_PER_GOOD)


def fits(economy: Economy, method: str) -> bool:
    return needed_bytes(economy, method) <= available_bytes()


def too_large(economy: Economy, method: str, remedy: str = "") -> InputError:
    _, traders, goods = economy.shape
    return InputError(
        f"{traders:,} traders and {goods:,} goods need about "
        f"{needed_bytes(economy, method) / _GB:,.1f} GB of memory with {method}, and "
        f"{available_bytes() / _GB:,.1f} GB is free. {remedy}Merge similar traders into one type "
        "with a count, merge goods, or use a larger machine."
    )
