"""Writing the model for other solvers."""

from pathlib import Path
from typing import Any

from pyomo.environ import Constraint, Var, value  # this import also registers the writers
from pyomo.mpec import Complementarity

from tokeneq.economy.economy import Economy
from tokeneq.economy.labelled import Axis
from tokeneq.errors import InputError
from tokeneq.formulation.penalty import penalty_form
from tokeneq.io.tables.writing import staged
from tokeneq.solvers.ipopt.open_model import open_assembly


def export_model(economy: Economy, path: str | Path, formulation: str = "compact") -> list[Path]:
    """Write the problem that Ipopt is given, as `.nl` or `.gms`.

    Its minimum is 0 at an equilibrium. `token_price[n]` is the price of the nth wanted good,
    counting through the periods. Beside an `.nl` file go `.col` and `.row` files of names.

    Args:
        economy: The economy whose equilibrium conditions are written.
        path: The file. Its suffix chooses AMPL's `.nl` or GAMS's `.gms`.
        formulation: The form of the model, as for `solve`.

    Returns:
        The files written.

    Raises:
        InputError: If the suffix is neither, or the formulation does not apply to the economy.

    Examples:
        >>> import tokeneq
        >>> files = tokeneq.export_model(tokeneq.example("paper/tokens"), "island.nl")
        >>> [file.name for file in files]
        ['island.col', 'island.nl', 'island.row']
    """
    path = Path(path)
    if (suffix := path.suffix.lower()) not in (".nl", ".gms"):
        raise InputError(f"{path}: the file's name must end in .nl or .gms.")
    model = _as_nonlinear_program(economy, formulation)
    with staged(path.parent) as scratch:
        options: dict[str, Any] = {"symbolic_solver_labels": True}
        if suffix == ".nl":
            options |= {"linear_presolve": False, "scale_model": False}
        else:
            options |= {"labeler": _gams_labeler(), "symbolic_solver_labels": False, "mtype": "nlp"}
        model.write(
            str(scratch / path.name), "nl" if suffix == ".nl" else "gams", io_options=options
        )
        return [file.replace(path.with_name(file.name)) for file in sorted(scratch.iterdir())]


def _as_nonlinear_program(economy: Economy, formulation: str) -> Any:
    # Names go into other programs' source text, so plain ones stand in for the user's.
    firms = economy.firms and economy.firms.by_position(economy.axes[2])
    good = economy.markets[0].numeraire
    numeraire = None if good is None else Axis("good", economy.shape[2]).name(good)
    plain = economy.replace(
        periods=None, traders=None, goods=None, firms=firms, numeraire=numeraire
    )
    assembly = open_assembly(plain, formulation, None)
    model = assembly.model
    prices = [price for period in assembly.periods for price in period.block.price.values()]
    numbers = range(1, len(prices) + 1)
    model.token_price = Var(numbers, initialize=lambda _, n: value(prices[n - 1]))
    model.token_price_defined = Constraint(
        numbers, rule=lambda _, n: model.token_price[n] == prices[n - 1]
    )
    problem = penalty_form(model)
    for component in list(model.component_objects((Constraint, Complementarity))):
        component.parent_block().del_component(component)
    model.penalty_form = problem.model
    return model


def _gams_labeler() -> Any:
    from pyomo.core.base.label import AlphaNumericTextLabeler, ShortNameLabeler

    return ShortNameLabeler(
        60,
        "_",
        prefix="s_",
        labeler=AlphaNumericTextLabeler(),
        caseInsensitive=True,
        legalRegex="^[a-zA-Z]",
    )
