"""What every route to Ipopt takes and gives."""

import errno
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TextIO

from tokeneq.arrays import Floats
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.errors import InputError

Options = Mapping[str, str | int | float]
_NO_ROOM = (errno.ENOENT, errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EFBIG)


@dataclass(frozen=True)
class Job:
    model: Any  # of Pyomo, with plain constraints. Ipopt's last point is left in its variables.
    defaults: Options  # ours; an executable goes without any that it does not know
    options: Mapping[str, str]  # the user's, which prevail
    deadline: float  # on the clock of time.monotonic
    log: TextIO | None
    on_iteration: Callable[[int], None]
    program: Any = None  # the model's derivatives, if they were kept from an earlier run


class Ending(Enum):
    """How a run ended, in words that follow "Ipopt"."""

    CONVERGED = "converged"
    ACCEPTABLE = "converged to an acceptable level"
    TINY_STEP = "could make no more progress"
    INFEASIBLE = "stopped at a point from which it could not meet the conditions"
    DIVERGED = "diverged"
    TIME_LIMIT = "reached the time limit"
    ITERATION_LIMIT = "reached its iteration limit"
    NOT_RESTORED = "could not get back to a point that meets the conditions"
    NO_STEP = "could not compute a step"
    OVERDETERMINED = "found more conditions than unknowns"
    NOT_FINITE = "met a number that is not finite"


class Run(NamedTuple):
    ending: Ending | str
    iterations: int
    seconds: float  # inside Ipopt, with its calls for derivatives
    answered: bool = True  # if not, the variables still hold the start, which is not Ipopt's

    @property
    def converged(self) -> bool:
        """Our tolerance is near rounding error, so a step that vanishes counts too."""
        return self.ending in (Ending.CONVERGED, Ending.ACCEPTABLE, Ending.TINY_STEP)

    @property
    def message(self) -> str:
        return self.ending if isinstance(self.ending, str) else self.ending.value


class Route(Protocol):
    @property
    def info(self) -> SolverInfo: ...

    def run(self, job: Job) -> Run: ...


@contextmanager
def scratch_folder() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="tokeneq-") as folder:
            yield Path(folder)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise InputError(
            f"Ipopt's scratch files cannot be written: {error.strerror}. Set TMPDIR to a folder "
            "with room, or use the library (--ipopt library), which needs one only for a log."
        ) from None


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
