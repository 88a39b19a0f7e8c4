"""A run along the central path, for a start that does not tell who will buy or sell what.

The sum of the pairs' products has false minima, where a few products are stuck. Here all products
must equal one number, which is minimised. While it is large no trader's choice has a corner.
"""

from pyomo.core import Block, Constraint, Objective, Var

from tokeneq.formulation.penalty import PenaltyProblem
from tokeneq.solvers.joint.routes.interface import Options, Run
from tokeneq.solvers.joint.run import WARM, run_ipopt
from tokeneq.solvers.search.state import Search

_FIRST_PRODUCT = 0.03
_CENTRAL: Options = {
    **WARM,
    "mu_strategy": "monotone",
    "mu_init": _FIRST_PRODUCT,  # the barrier holds each product at mu
    "bound_push": 0.15,
    "bound_frac": 0.15,
    "max_iter": 200,
}


def run_smoothed(problem: PenaltyProblem, search: Search) -> Run:
    """Leave Ipopt's last point in the model's variables, and the problem as it was."""
    if not problem.pairs:
        return run_ipopt(problem, WARM, search)
    model = problem.model
    products = [
        one_sign * other_sign * (one - one_bound) * (other - other_bound)
        for (one, one_bound, one_sign), (other, other_bound, other_sign) in problem.pairs
    ]
    model.penalty.deactivate()
    model.smoothing = block = Block()
    block.product = Var(initialize=_FIRST_PRODUCT)
    block.alike = Constraint(range(len(products)), rule=lambda _, k: products[k] == block.product)
    block.total = Objective(expr=len(products) * block.product)
    try:
        return run_ipopt(problem, _CENTRAL, search)
    finally:
        model.del_component(block)
        model.penalty.activate()
