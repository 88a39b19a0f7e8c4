"""Nests of any depth, fixed proportions, own elasticities and subsistence.

A third of the economies have some of these. They are drawn from a stream of their own, so that the
other economies do not depend on them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.crossed.features import Features, log_uniform
from tokeneq.arrays import Flags, Floats

Member = int | str  # a good, or a nest
TOP = "top"


@dataclass
class Nesting:
    members: dict[str, list[Member]]
    elasticities: dict[str, Floats]  # by trader
    needy: Flags  # the traders with subsistence quantities
    is_plain: bool = True  # one level of smooth nests, the same for everyone
    glut: bool = False  # of the first good, which is then in a nest of fixed proportions
    own: dict[str, Flags] = field(default_factory=dict)

    def goods(self, member: Member) -> list[int]:
        if isinstance(member, int):
            return [member]
        return [good for inner in self.members[member] for good in self.goods(inner)]

    def parent(self, member: Member) -> str:
        return next(nest for nest, members in self.members.items() if member in members)

    def settings(self) -> dict[str, Any]:
        """As the arguments of an Economy, in place of those of the features."""
        if self.is_plain:
            return {}
        outer = {m: None if nest == TOP else nest for nest, of in self.members.items() for m in of}
        nests = {}
        for nest, values in self.elasticities.items():
            own = np.flatnonzero(self.own.get(nest, False))
            nests[nest] = {
                "parent": outer[nest],
                "elasticity": values[0],
                "traders": {f"t{trader + 1}": values[trader] for trader in own},
            }
        of_goods = [outer[good] for good in range(len(self.goods(TOP)))]
        return {"nest": of_goods, "nest_elasticity": None, "nests": nests}


def plain_nesting(features: Features) -> Nesting:
    _, traders, _ = features.shape
    nesting = Nesting({TOP: []}, {}, np.zeros(traders, dtype=bool))
    for label in np.unique(features.nest_of):
        goods: list[Any] = np.flatnonzero(features.nest_of == label).tolist()
        if len(goods) > 1:
            nesting.members[nest := f"nest {label}"] = goods
            nesting.elasticities[nest] = np.full(traders, features.nest_elasticities[goods[0]])
        nesting.members[TOP].append(nest if len(goods) > 1 else goods[0])
    return nesting


def draw_nesting(random: np.random.Generator, features: Features) -> Nesting:
    nesting, (_, traders, goods) = plain_nesting(features), features.shape
    ces = ~np.isin(features.families, ["linear", "leontief"])
    if random.random() > 0.45 or not ces.any():
        return nesting
    needs, deep, fixed, own = random.random(4) < [0.6, 0.5, 0.35, 0.35]
    nesting.needy = ces & needs & (random.random(traders) < random.choice([0.5, 1]))
    nesting.is_plain = not (deep or fixed or own)
    missing = not (nesting.is_plain or nesting.elasticities)
    for level in range(missing + deep * random.integers(1, 3)):
        top = nesting.members[TOP]
        # The newest nest comes last, and is wrapped again.
        others = random.permutation(len(top) - 1)[: random.integers(1, 3)]
        chosen = [top[-1], *(top[place] for place in others)]
        nesting.members[nest := f"level {level}"] = chosen
        nesting.members[TOP] = [*(member for member in top if member not in chosen), nest]
        nesting.elasticities[nest] = np.full(traders, log_uniform(random, 0.05, 8))
    names = list(nesting.elasticities)
    if fixed:
        for nest in random.permutation(names)[: random.integers(1, 3)]:
            nesting.elasticities[nest][:] = 0.0
    for nest in names if own else ():
        nesting.own[nest] = has = (random.random(traders) < 0.4) & (np.arange(traders) > 0)
        drawn = log_uniform(random, 0.05, 8, traders) * (random.random(traders) > 0.2 * fixed)
        nesting.elasticities[nest][has] = drawn[has]
    rigid = (nesting.elasticities.get(nesting.parent(0), np.ones(1)) == 0).any()
    nesting.glut = bool(rigid and goods > 2 and random.random() < 0.6)
    return nesting
