"""The Ipopt library inside the casadi wheel, through Ipopt's C interface."""

import ctypes
import importlib.util
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.errors import InputError
from tokeneq.solvers.joint.derivatives.program import Program
from tokeneq.solvers.joint.routes.interface import Job, Run, as_text, load

_FILE_NAMES = ("libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll")
# QAMD copes with the dense market rows, and avoids METIS 4, whose licence limits commercial use.
_MUMPS_OPTIONS = {"mumps_pivot_order": 6, "mumps_permuting_scaling": 0}
_INVALID_OPTION = -12
_COUNTING_OPTION = re.compile(
    r"(iter|level|soc|trigger|resets|steps|order|scaling|percent|history|skipping)$"
)
_MESSAGES = {
    0: "converged",
    1: "converged to an acceptable level",
    2: "stopped at a locally infeasible point",
    3: "could make no more progress",
    4: "diverged",
    5: "reached the time limit",
    6: "converged",
    -1: "reached its iteration limit",
    -2: "failed to restore feasibility",
    -3: "could not compute a step",
    -4: "reached the time limit",
    -5: "reached the time limit",
    -10: "found more conditions than unknowns",
    -13: "met a number that is not finite",
}

_Doubles, _Ints = POINTER(c_double), POINTER(c_int)
_Value = ctypes.CFUNCTYPE(c_bool, c_int, _Doubles, c_bool, _Doubles, c_void_p)
_Rows = ctypes.CFUNCTYPE(c_bool, c_int, _Doubles, c_bool, c_int, _Doubles, c_void_p)
_Jacobian = ctypes.CFUNCTYPE(
    c_bool, c_int, _Doubles, c_bool, c_int, c_int, _Ints, _Ints, _Doubles, c_void_p
)
_Hessian = ctypes.CFUNCTYPE(
    c_bool, c_int, _Doubles, c_bool, c_double, c_int, _Doubles, c_bool,
    c_int, _Ints, _Ints, _Doubles, c_void_p,
)  # fmt: skip
_Iteration = ctypes.CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)


def find_library() -> Path | None:
    spec = importlib.util.find_spec("casadi")  # found, not imported: only its library is used
    folders = spec.submodule_search_locations or [] if spec else []
    paths = (Path(folder) / name for folder in folders for name in _FILE_NAMES)
    return next((path for path in paths if path.exists()), None)


@cache
def _load(path: Path) -> Any:
    # The wheel's OpenBLAS would spin on every core, and reads this only as it loads.
    before = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        library = ctypes.CDLL(str(path))
    finally:
        if before is None:
            del os.environ["OPENBLAS_NUM_THREADS"]
        else:
            os.environ["OPENBLAS_NUM_THREADS"] = before
    library.CreateIpoptProblem.restype = c_void_p
    library.CreateIpoptProblem.argtypes = [
        c_int, _Doubles, _Doubles, c_int, _Doubles, _Doubles, c_int, c_int, c_int,
        _Value, _Rows, _Value, _Jacobian, _Hessian,
    ]  # fmt: skip
    for kind, value in (("Str", c_char_p), ("Int", c_int), ("Num", c_double)):
        setter = getattr(library, f"AddIpopt{kind}Option")
        setter.argtypes, setter.restype = [c_void_p, c_char_p, value], c_bool
    library.SetIntermediateCallback.argtypes = [c_void_p, _Iteration]
    library.IpoptSolve.argtypes = [c_void_p, *[_Doubles] * 6, c_void_p]
    library.FreeIpoptProblem.argtypes = [c_void_p]
    return library


def _view(pointer: Any, size: int) -> Any:
    return np.ctypeslib.as_array(pointer, (size,))


def _pointer(values: Any) -> Any:
    return np.ascontiguousarray(values, dtype=np.float64).ctypes.data_as(_Doubles)


class _Callbacks:
    """Ipopt's questions about the problem. C cannot carry an exception, so one is kept here."""

    def __init__(self, program: Program, job: Job) -> None:
        self.program, self.job, self.log_file = program, job, job.folder / "ipopt.log"
        self._known: dict[Any, Any] = {}
        self.error: BaseException | None = None
        self.iterations = self._relayed = 0

    def guarded(self, kind: Any, answer: Callable[..., Any]) -> Any:
        def call(*arguments: Any) -> bool:
            try:
                return bool(answer(*arguments))
            except BaseException as error:
                self.error = self.error or error
                return False

        return kind(call)

    @staticmethod
    def _give(target: Any, values: Any) -> bool:
        values = np.atleast_1d(values)
        _view(target, len(values))[:] = values
        return bool(np.isfinite(values).all())

    def _at(self, evaluate: Callable[[Floats], Any], n: int, x: Any, moved: bool) -> Any:
        """Ipopt asks for the objective and the rows apart, but one pass gives both."""
        if moved:
            self._known.clear()
        if evaluate not in self._known:
            self._known[evaluate] = evaluate(_view(x, n))
        return self._known[evaluate]

    def objective(self, n: int, x: Any, moved: bool, out: Any, _: Any) -> bool:
        return self._give(out, self._at(self.program.values, n, x, moved)[0])

    def rows(self, n: int, x: Any, moved: bool, _m: int, out: Any, _: Any) -> bool:
        return self._give(out, self._at(self.program.values, n, x, moved)[1])

    def gradient(self, n: int, x: Any, moved: bool, out: Any, _: Any) -> bool:
        return self._give(out, self._at(self.program.slopes, n, x, moved)[0])

    def jacobian(self, n: int, x: Any, moved: bool, *rest: Any) -> bool:
        *_, rows, columns, out, _ = rest
        if not out:
            return all(map(self._give, (rows, columns), self.program.jacobian_places))
        return self._give(out, self._at(self.program.slopes, n, x, moved)[1])

    def hessian(self, n: int, x: Any, moved: bool, weight: float, m: int, *rest: Any) -> bool:
        multipliers, *_, rows, columns, out, _ = rest
        if not out:
            return all(map(self._give, (rows, columns), self.program.hessian_places))
        if moved:
            self._known.clear()
        return self._give(out, self.program.hessian(_view(x, n), _view(multipliers, m), weight))

    def iteration(self, _mode: int, count: int, *_: Any) -> bool:
        self.iterations = count
        self.job.on_iteration(count)
        self.relay_log()
        return self.error is None and time.monotonic() < self.job.deadline

    def relay_log(self) -> None:
        if self.job.log is not None and self.log_file.exists():
            with self.log_file.open("rb") as file:
                file.seek(self._relayed)
                text = file.read()
            self._relayed += len(text)
            self.job.log.write(text.decode(errors="replace"))


@contextmanager
def _interrupts_kept_for(callbacks: _Callbacks) -> Iterator[None]:
    """Ctrl-C would be lost inside a callback, so note it and stop at the iteration's end."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: setattr(callbacks, "error", KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class Library:
    def __init__(self, path: Path) -> None:
        self._library = _load(path)
        parts = [c_int() for _ in range(3)]
        version = "3.14"
        if hasattr(self._library, "GetIpoptVersion"):
            self._library.GetIpoptVersion(*map(ctypes.byref, parts))
            version = ".".join(str(part.value) for part in parts)
        self.info = SolverInfo("Ipopt", version, "library in the casadi wheel")

    def _set_option(self, handle: int, name: str, text: str) -> bool:
        library, key = self._library, name.encode()
        try:
            number = float(text)
        except ValueError:
            return bool(library.AddIpoptStrOption(handle, key, os.fsencode(text)))
        setters: list[tuple[Any, float]] = [(library.AddIpoptNumOption, number)]
        if number.is_integer() and abs(number) < 2**31:
            # Ipopt complains aloud about a wrong type, so the likelier one goes first.
            place = 0 if _COUNTING_OPTION.search(name) else 1
            setters.insert(place, (library.AddIpoptIntOption, int(number)))
        return any(setter(handle, key, value) for setter, value in setters)

    def run(self, job: Job) -> Run:
        program = Program(job.model)
        callbacks = _Callbacks(program, job)
        logging = {"output_file": str(callbacks.log_file), "file_print_level": "5"}
        # An empty file name keeps Ipopt from reading a stray ipopt.opt in the working folder.
        options = {"option_file_name": "", "print_level": "0", "sb": "yes"}
        options |= as_text({**_MUMPS_OPTIONS, **(logging if job.log else {}), **job.options})
        answers = [
            callbacks.guarded(_Value, callbacks.objective),
            callbacks.guarded(_Rows, callbacks.rows),
            callbacks.guarded(_Value, callbacks.gradient),
            callbacks.guarded(_Jacobian, callbacks.jacobian),
            callbacks.guarded(_Hessian, callbacks.hessian),
        ]
        on_iteration = callbacks.guarded(_Iteration, callbacks.iteration)
        values = program.start.copy()
        library, began = self._library, time.perf_counter()
        handle = library.CreateIpoptProblem(
            len(values), *map(_pointer, program.variable_bounds),
            len(program.rows), *map(_pointer, program.row_bounds),
            len(program.jacobian_places[0]), len(program.hessian_places[0]), 0, *answers,
        )  # fmt: skip
        if not handle:
            return Run(False, "was given no unknowns", 0, 0.0, answered=False)
        try:
            for name, text in options.items():
                if not self._set_option(handle, name, text):
                    raise InputError(f"Ipopt rejected the option {name}={text}.")
            library.SetIntermediateCallback(handle, on_iteration)
            with _interrupts_kept_for(callbacks):
                status = library.IpoptSolve(handle, _pointer(values), *[None] * 6)
        finally:
            library.FreeIpoptProblem(handle)
        seconds = time.perf_counter() - began
        callbacks.relay_log()
        if callbacks.error is not None:
            raise callbacks.error
        if status == _INVALID_OPTION:
            raise InputError("Ipopt rejected one of the options given to it.")
        message = _MESSAGES.get(status, f"stopped with status {status}")
        load(program.variables, values)
        return Run(status in (0, 1, 3, 6), message, callbacks.iterations, seconds)
