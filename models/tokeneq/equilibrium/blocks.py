"""Work on a whole economy, one block of one period's traders at a time."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from tokeneq.arrays import BLOCK_CELLS, map_blocks, row_blocks
from tokeneq.economy.economy import Economy

_Summary = TypeVar("_Summary")


def over_blocks(economy: Economy, work: Callable[[int, slice], _Summary]) -> list[list[_Summary]]:
    """By period and block, the results of `work(period, traders)`; on every core if that pays."""
    periods, traders, goods = economy.shape
    blocks = row_blocks(traders, goods)

    def of_piece(piece: slice) -> list[_Summary]:
        return [work(k // len(blocks), blocks[k % len(blocks)]) for k in range(count)[piece]]

    count = periods * len(blocks)
    pieces = row_blocks(count, min(traders * goods, BLOCK_CELLS))  # small periods go together
    with np.errstate(all="ignore"):
        done = (map_blocks if economy.markets[0].is_built_in else map)(of_piece, pieces)
        results = [result for piece in done for result in piece]
    return [results[first : first + len(blocks)] for first in range(0, count, len(blocks))]
