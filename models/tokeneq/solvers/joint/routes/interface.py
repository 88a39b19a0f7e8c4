"""What every route to Ipopt takes and gives."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TextIO

from tokeneq.arrays import Floats
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.errors import InputError

Options = Mapping[str, str | int | float]


@dataclass(frozen=True)
class Job:
    model: Any  # of Pyomo, with plain constraints. Ipopt's last point is left in its variables.
    folder: Path  # empty, for scratch files
    options: Options
    deadline: float  # on the clock of time.monotonic
    log: TextIO | None
    on_iteration: Callable[[int], None]


class Run(NamedTuple):
    converged: bool
    message: str
    iterations: int
    seconds: float  # inside Ipopt, with its calls for derivatives
    answered: bool = True  # if not, the variables still hold the start, which is not Ipopt's


class Route(Protocol):
    @property
    def info(self) -> SolverInfo: ...

    def run(self, job: Job) -> Run: ...


def load(variables: list[Any], values: Floats) -> None:
    for variable, number in zip(variables, values.tolist(), strict=True):
        variable.set_value(number, skip_validation=True)


def as_text(options: Options) -> dict[str, str]:
    """Options as Ipopt spells them."""
    texts = {
        name: {"True": "yes", "False": "no"}.get(str(value), str(value))
        for name, value in options.items()
    }
    for name, text in texts.items():
        if not re.fullmatch(r"[\w.]+", name) or not re.fullmatch(r'[^"\n\r]+', text):
            raise InputError(f"{name}={text!r} is not an Ipopt option and value.")
    return texts
