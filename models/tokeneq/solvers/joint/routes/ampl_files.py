"""The two files of the AMPL protocol: the problem, and its solution."""

from pathlib import Path
from typing import Any

import numpy as np

from tokeneq.arrays import Floats


def write_problem(model: Any, path: Path) -> list[Any]:
    """Write the problem as it stands, as an .nl file. Returns its variables in the file's order."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    with path.open("w", newline="", encoding="utf-8") as file:
        written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
    return list(written.variables)


def read_solution(path: Path) -> tuple[str, Floats, int]:
    """The message, the variables' values and the result code of an AMPL .sol file."""
    message, _, rest = path.read_text(errors="replace").partition("\nOptions\n")
    words = rest.split()
    options = int(words[0])
    _, duals, _, variables = map(int, words[1 + options : 5 + options])
    first = 5 + options + duals
    values = np.array(words[first : first + variables], dtype=float)
    if not variables or words[first + variables] != "objno":
        raise ValueError("no values")
    return message.strip().splitlines()[0], values, int(words[first + variables + 2])
