"""An Ipopt executable, through the AMPL protocol."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.errors import InputError
from tokeneq.solvers.joint.routes.interface import Job, Run, as_text, load

_LIBRARY_PATH = {"win32": "PATH", "darwin": "DYLD_LIBRARY_PATH"}.get(
    sys.platform, "LD_LIBRARY_PATH"
)


class Executable:
    """Raises OSError if the program does not start."""

    def __init__(self, path: Path, origin: str, brings_libraries: bool = False) -> None:
        self._path = path.absolute()
        self._environment = {k: v for k, v in os.environ.items() if k != "ipopt_options"}
        if brings_libraries:
            folders = [str(self._path.parent), os.environ.get(_LIBRARY_PATH, "")]
            self._environment[_LIBRARY_PATH] = os.pathsep.join(filter(None, folders))
        try:
            reply = subprocess.run(
                [self._path, "-v"], env=self._environment, stdin=subprocess.DEVNULL,
                capture_output=True, text=True, errors="replace", timeout=20, check=False,
            )  # fmt: skip
        except subprocess.TimeoutExpired:
            raise OSError("it did not answer -v") from None
        found = re.search(r"([A-Za-z]+)\s+v?(\d+(?:\.\d+)+)", reply.stdout)
        if reply.returncode or not found:
            raise OSError((reply.stderr or reply.stdout).strip()[:200] or "it gave no version")
        self.info = SolverInfo(found[1], found[2], origin)

    def run(self, job: Job) -> Run:
        lines = (
            f'{name} "{text}"\n' if re.search(r"[\s#]", text) else f"{name} {text}\n"
            for name, text in as_text(job.options).items()
        )
        (job.folder / "ipopt.opt").write_text("".join(lines), encoding="utf-8")
        variables = _write_nl(job.model, job.folder / "model.nl")
        began = time.perf_counter()
        output, finished = self._supervise(job)
        seconds = time.perf_counter() - began
        counts = re.findall(r"Number of Iterations\.*:\s*(\d+)", output)
        iterations = int(counts[-1]) if counts else 0
        if not finished:
            return Run(False, "reached the time limit", iterations, seconds, answered=False)
        if rejected := re.search(
            r".*(not a valid (option|setting)|OPTION_INVALID|unknown option).*", output, re.I
        ):
            raise InputError(
                f"Ipopt rejected one of the options given to it: {rejected[0].strip()}"
            )
        try:
            message, values, code = read_solution(job.folder / "model.sol")
            load(variables, values)
        except (OSError, ValueError, IndexError):
            last = output.strip().splitlines()[-1:] or ["no output"]
            return Run(
                False, f"left no solution ({last[0][:200]})", iterations, seconds, answered=False
            )
        return Run(code < 200, f"said {message!r}", iterations, seconds)

    def _supervise(self, job: Job) -> tuple[str, bool]:
        """Run the program in the scratch folder, relaying its log, until it ends or time is up."""
        log_path, pieces = job.folder / "ipopt.log", []
        with log_path.open("wb") as sink, log_path.open(errors="replace") as source:
            process = subprocess.Popen(
                [self._path, "model.nl", "-AMPL"], cwd=job.folder,
                env=self._environment, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink,
            )  # fmt: skip
            try:
                while True:
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(0.05)
                    ended = process.returncode is not None
                    pieces.append(source.read())
                    if job.log is not None:
                        job.log.write(pieces[-1])
                    if counts := re.findall(r"^\s*(\d+)r?\s+-?\d\.\d+e", pieces[-1], re.M):
                        job.on_iteration(int(counts[-1]))
                    if ended or time.monotonic() > job.deadline:
                        return "".join(pieces), ended
            finally:
                process.kill()
                process.wait()


def _write_nl(model: Any, path: Path) -> list[Any]:
    """Write the problem as it stands. Returns its variables in the file's order."""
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
