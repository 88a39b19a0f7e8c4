"""The Pyomo model in the user's hands: building it, and solving it with their own conditions.

The user's constraints and pairs join the penalty problem (see `runs`). Their model cannot be built
anew, so there is no rescaling or restart: it is run with cold options, then with warm ones, then
on its active set, until every condition holds and the check passes.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.equilibrium.existence import refuse_if_evident
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.formulation import require_formulation
from tokeneq.formulation.model import assemble
from tokeneq.formulation.penalty import penalty_form
from tokeneq.formulation.period import Assembly, economy_as_solved
from tokeneq.solvers import memory
from tokeneq.solvers.attempts import Options, Proposal, Search, other_causes
from tokeneq.solvers.ipopt.backends import find_ipopt
from tokeneq.solvers.ipopt.readout import read_outcome
from tokeneq.solvers.ipopt.runs import COLD, WARM, run_ipopt, solve_on_active_set
from tokeneq.solvers.starts import ADJUSTMENT_STEPS, rough_outcome, start_at


def build_model(
    economy: Economy, formulation: str = "compact", *, start: Equilibrium | None = None
) -> Any:
    """The Pyomo model of an economy, to inspect or to extend before `solve_model`.

    `price[good]` is an expression in tokens per unit, and `holding[trader, good]` one in units per
    member. `tax_rate`, `tokens`, `transfer` and `endowment` are fixed variables: free one for each
    equation that you add. With several periods, `price`, `holding` and `endowment` are in
    `model.period[name]`. With firms there is `activity[firm]` beside them, and the fixed variables
    `productivity`, `input_tax_rate` and `output_tax_rate`.

    The other variables are scaled by their starting values. In the manual's notation, x is
    `holding`; b and s are `bought` and `sold`, or `net_purchase`; p is `log_price`, or
    `scaled_price` if it can be 0; and μ, λ and θ are `log_token_value`, `log_money_value` and
    `valuation_place`. The paper's budgets are `purchase_tax_constraint`, each with a `multiplier`.

    Args:
        economy: The economy to state.
        formulation: `"compact"` or `"enumerated"`, as for `solve`.
        start: A result for the same traders, goods and periods, whose values the variables take.

    Returns:
        A `pyomo.environ.ConcreteModel`, not yet solved.

    Raises:
        InputError: The model would not fit in memory, or `start` has another size.
        NoMonetaryEquilibrium: It is evident that there is no equilibrium.

    Examples:
        >>> import tokeneq
        >>> model = tokeneq.build_model(tokeneq.example("paper/tokens"))
        >>> model.tokens["C"].value, model.tokens["C"].fixed
        (6.0, True)
    """
    assembly = open_assembly(economy, formulation, start)
    assembly.model.tokeneq_assembly = assembly
    return assembly.model


def solve_model(
    model: Any,
    *,
    time_limit: float | None = None,
    ipopt_options: Options | None = None,
    ipopt_executable: str | Path | None = None,
    log: TextIO | None = None,
    progress: Callable[[str], None] | None = None,
) -> Equilibrium:
    """Solve a model from `build_model` with Ipopt, and leave the solution in its variables.

    Args:
        model: The model, with any constraints or complementarity conditions that you added.
        time_limit: Seconds after which to give up.
        ipopt_options: Options for Ipopt by name.
        ipopt_executable: The path of an Ipopt program, or `"library"`.
        log: A text stream for Ipopt's log.
        progress: A function that is called with the name of each stage.

    Returns:
        An equilibrium in which every added condition holds to 1e-8. Its `economy` has the values
            that the model chose for the parameters that you freed.

    Raises:
        EquilibriumNotFound: Nothing passed the check. Only the model's own start is tried.
        InputError: The model did not come from `build_model`.

    Examples:
        How many tokens must C get, to end with 32 apples?

        >>> import pyomo.environ as pyo
        >>> import tokeneq
        >>> model = tokeneq.build_model(tokeneq.example("paper/tokens"))
        >>> model.tokens["C"].unfix()
        >>> model.enough = pyo.Constraint(expr=model.holding["C", "apples"] == 32)
        >>> tokeneq.solve_model(model).economy.trader_table["tokens"].round(2).tolist()
        [6.0, 6.0, 25.89]
    """
    assembly = getattr(model, "tokeneq_assembly", None)
    if not isinstance(assembly, Assembly):
        raise InputError("solve_model takes a model that came from build_model.")
    search = Search(
        assembly.formulation, time_limit, ipopt_options or {}, ipopt_executable, log, progress
    )
    problem, solver = penalty_form(model), find_ipopt(ipopt_executable).info
    with search.running(), suppress(ArithmeticError):
        for options in (COLD, WARM, None):
            if options is None:
                solve_on_active_set(problem, search)
            elif not run_ipopt(problem, options, search).answered:
                break
            violation, condition = problem.worst_violation()
            if not violation <= TOLERANCE:
                search.remark += f" The condition {condition} is off by {violation:.1e}."
                continue
            economy = economy_as_solved(model, assembly.economy, assembly.periods)
            proposal = Proposal(read_outcome(assembly, economy), "ipopt", solver, run="Ipopt")
            if (result := search.judge(economy, proposal, centre=False)) is not None:
                return result
    raise search.failure([*search.nearest_miss(), search.remark, *other_causes(assembly.economy)])


def open_assembly(economy: Economy, formulation: str, start: Equilibrium | None) -> Assembly:
    require_formulation(economy, formulation)
    if not memory.fits(economy, "ipopt"):
        raise memory.too_large(economy, "ipopt")
    refuse_if_evident(economy)
    sizes = {(one.shape, one.firm_count) for one in (economy, start.economy if start else economy)}
    if len(sizes) > 1:
        raise InputError("start must be a result for the same periods, traders, goods and firms.")
    with np.errstate(all="ignore"):
        first = start.outcome if start else rough_outcome(economy, None, ADJUSTMENT_STEPS)
        return assemble(economy, start_at(economy, first), formulation, open_model=True)
