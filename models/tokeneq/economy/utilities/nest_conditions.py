"""A nest in the model: its valuation from its members', and their demands from its quantity.

With v_k a member's valuation per unit and share, and V the composite's:

    Σ_k α_k (v_k / V)^(1 − σ) = 1,    x_k = unit_k X (v_k / V)^(−σ)

Valuations are logs wherever they must be positive. Under fixed proportions they may be 0.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tokeneq.economy.demand.logs import log_power_mean
from tokeneq.economy.nests import Nests
from tokeneq.economy.utilities.base import Choice


class Member(NamedTuple):
    """A good or a nest that the trader wants."""

    weight: float
    log_start: float  # of the valuation; only a scale if it starts free
    starts_free: bool
    valuation: Any
    is_log: bool
    demand: Callable[[Any], None]  # states that the log of its quantity is this


class NestConditions:
    def __init__(self, choice: Choice, nests: Nests, as_shares: bool) -> None:
        self._choice, self._nests, self._as_shares = choice, nests, as_shares
        own = nests.by_trader is not None
        self._elasticities = choice.nest_elasticities if own else nests.elasticities

    def members(self, goods: list[int], nest: int, positive: bool = True) -> list[Member]:
        """Those of one level. It is `positive` if no nest around them has fixed proportions."""
        wanted = [self._good(good) for good in goods if self._choice.weights[good] > 0]
        inner = (self._nest(one, positive) for one in self._nests.inside(nest))
        return wanted + [member for member in inner if member is not None]

    def _good(self, good: int) -> Member:
        choice = self._choice
        is_log = not choice.may_be_free(good)
        return Member(
            choice.weights[good],
            math.log(choice.start_valuation(good)),
            choice.starts_free(good),
            choice.log_valuation(good) if is_log else choice.valuation(good),
            is_log,
            lambda log_quantity: choice.demands_exp(good, log_quantity),
        )

    def _nest(self, nest: int, positive: bool) -> Member | None:
        choice, elasticity, key = self._choice, self._elasticities[nest], f"nest {nest + 1}"
        members = self.members(
            self._nests.members[nest].tolist(), nest, positive and elasticity > 0
        )
        if not members or (len(members) == 1 and members[0].is_log):
            return members[0] if members else None
        weight, power = sum(member.weight for member in members), 1 - elasticity
        shares = [member.weight / weight for member in members]
        logs = [math.log(share) for share in shares]
        zeros = [0.0] * len(members)
        units, offsets = (logs, zeros) if self._as_shares or not elasticity else (zeros, logs)
        starts = np.subtract([member.log_start for member in members], offsets)
        priced = all if elasticity else any
        is_log = positive or priced(member.is_log for member in members)
        starts_free = not priced(not member.starts_free for member in members)
        if not starts_free:
            starts[[member.starts_free for member in members]] = -np.inf
        start = float(log_power_mean(np.c_[logs], np.c_[starts], np.array([power]))[0])
        if is_log:
            index = valuation = choice.variable("log_nest_valuation", key, start)
            log_unit = index
        else:
            index = choice.variable("scaled_nest_valuation", key, float(not starts_free))
            valuation, log_unit = math.exp(start) * index, start
        if not elasticity:
            gaps: list[Any] = zeros
            cost = sum(s * self._ratio(m, log_unit) for s, m in zip(shares, members, strict=True))
            residual = cost - (1 if is_log else index)
        else:
            gaps = [
                member.valuation - offset - index
                if is_log
                else self._gap(f"{key}, member {k + 1}", member, index, start + offset)
                for k, (member, offset) in enumerate(zip(members, offsets, strict=True))
            ]
            residual = sum(
                share * ((choice.exp(power * gap) - 1) / power if power else gap)
                for share, gap in zip(shares, gaps, strict=True)
            )
        choice.equate("nest_valuation", key, residual, index)

        def demand(log_quantity: Any) -> None:
            for member, unit, gap in zip(members, units, gaps, strict=True):
                member.demand(unit + log_quantity - elasticity * gap)

        return Member(weight, start, starts_free and not is_log, valuation, is_log, demand)

    def _ratio(self, member: Member, log_unit: Any) -> Any:
        if member.is_log:
            return self._choice.exp(member.valuation - log_unit)
        return member.valuation * self._choice.exp(-log_unit)

    def _gap(self, key: str, member: Member, index: Any, log_unit: float) -> Any:
        """log(v_k / V) as a variable, since it outlasts both if the whole nest is free."""
        choice, start = self._choice, member.log_start - log_unit
        gap = choice.variable("log_relative_valuation", key, start)
        residual = self._ratio(member, member.log_start) - index * choice.exp(gap - start)
        choice.equate("relative_valuation", key, residual, gap)
        return gap
