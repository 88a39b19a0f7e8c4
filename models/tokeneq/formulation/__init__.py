"""The equilibrium as a mixed complementarity problem in Pyomo: KKT conditions and clearing.

Trader i has N_i members, each with endowments w, tokens n and a transfer t, and chooses holdings x.
Sellers keep the prices p, buyers also pay the rates r, and a token is worth μ. "a ≥ 0 ⊥ b ≥ 0" is
complementarity: both hold, and one of them is 0.

**The paper's problem.** The tax on purchases puts a kink in the budget at w. Howard (2023) writes
it as linear constraints, one for each of the 2^k − 1 non-empty sets S of the k goods:

    maximise u(x) over x ≥ 0,  subject to
    C_S(x) = Σ_j p_j (x_j − w_j) + Σ_(j ∈ S) r_j p_j (x_j − w_j) ≤ μ (n + t)   for every S.

The tightest taxes exactly the goods bought. One who may sell and buy nothing, to save or to pay a
poll tax, needs the empty set too.

**Its KKT conditions.** As u is concave and the constraints are linear, the Karush-Kuhn-Tucker (KKT)
conditions are necessary and sufficient. Write the Lagrange multiplier of S as λ m_S, with
Σ_S m_S = 1, so that λ is the marginal utility of money. Then

    λ p_j (1 + r_j Σ_(S ∋ j) m_S) − ∂u/∂x_j ≥ 0   ⊥   x_j ≥ 0
    μ (n + t) − C_S(x) ≥ 0                        ⊥   m_S ≥ 0.

This is the `enumerated` formulation.

**The compact form.** The multipliers enter only through each good's taxed share Σ_(S ∋ j) m_S. A
constraint binds only if S has every taxed good bought and none sold, so that share is 1 for a good
bought, 0 for one sold, and between them for one held. Let (1 + r_j)^θ_j stand for 1 + r_j × share,
and let x = w + b − s with purchases b and sales s. The same conditions then need one budget:

    λ p_j (1 + r_j)^θ_j − ∂u/∂x_j ≥ 0   ⊥   x_j ≥ 0
    θ_j ≥ 0                             ⊥   s_j ≥ 0
    1 − θ_j ≥ 0                         ⊥   b_j ≥ 0
    Σ_j p_j ((1 + r_j) b_j − s_j) = μ (n + t),  which determines λ.

This is the `compact` formulation, whose size is traders × goods.

**Clearing.** All traders' conditions are solved together with

    Σ_i N_i (s_ij − b_ij) ≥ 0   ⊥   p_j ≥ 0
    Σ_ij N_i r_j p_j b_ij = μ Σ_i N_i n_i,  which determines μ,

and a numeraire. Any firms add zero profit, paired with their activity, and enter both sums.
model.py assembles all this from traders.py, trading.py, firms.py and clearing.py, and penalty.py
makes it a problem for Ipopt. Importing this module alone does not load Pyomo.
"""

from dataclasses import dataclass

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, require_one_of

FORMULATIONS = ("compact", "enumerated")
_MOST_ENUMERATED_GOODS = 10
_MOST_ENUMERATED_CONSTRAINTS = 200_000


def require_formulation(economy: Economy, formulation: str) -> None:
    require_one_of("formulation", formulation, FORMULATIONS)
    periods, traders, goods = economy.shape
    if formulation == "enumerated" and (
        goods > _MOST_ENUMERATED_GOODS
        or periods * traders * 2**goods > _MOST_ENUMERATED_CONSTRAINTS
    ):
        raise InputError(
            "The enumerated formulation gives each trader a budget constraint for every set of "
            f"goods, which is 2^k - 1 for k goods. It takes at most {_MOST_ENUMERATED_GOODS} goods "
            f"and {_MOST_ENUMERATED_CONSTRAINTS:,} constraints, and this economy has {goods:,} "
            f"goods and {traders:,} traders. Use the compact formulation, which gives the same "
            "answer."
        )


@dataclass(frozen=True, eq=False)
class Start:
    """Where the model starts, and so what it is scaled by. Every array begins with the period."""

    prices: Floats  # what sellers keep, in that period's tokens; positive even for a free good
    free: Flags  # the goods that start at a price of 0
    holdings: Floats
    trades: Floats
    log_money_values: Floats  # by trader: undiscounted utility per token
    thetas: Floats  # θ, by trader and good
    present_values: Floats  # of a token
    hoards: Floats
    activities: Floats
    rough: bool = False  # whether the sizes of trades may be far from their last
