"""Worker processes that can hang or crash without taking other scenarios with them."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, wait
from typing import Any, Protocol

import psutil
from joblib.externals.loky import ProcessPoolExecutor

from tokeneq.studies.scenario import Row, Task, failed, run_task

_GRACE_SECONDS = 5.0  # for a solve to notice its own time limit
# One thread each, so that workers do not compete and every number of them rounds alike.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_INHERITED_IPOPT = os.environ.get("TOKENEQ_IPOPT", "")


class Workers(Protocol):
    """`run` is called from as many threads as there are slots."""

    slots: int

    def run(self, task: Task) -> Row: ...

    def close(self) -> None: ...


def _become_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C stops
    if os.name == "posix":  # Pyomo's lock is then unnamed, and no leak when the worker is killed
        multiprocessing.set_start_method("fork", force=True)
    threading.Thread(target=_leave_with, args=(psutil.Process(parent),), daemon=True).start()


def _leave_with(parent: psutil.Process) -> None:
    """After `kill -9` nobody else is left to end this process."""
    try:
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    finally:
        os._exit(1)


class LocalWorkers:
    """Each slot has a pool of one process: a crash breaks a whole pool."""

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._pools: dict[int, Any] = {}
        self._lock, self._closed = threading.Lock(), False

    def _pool(self) -> Any:
        with self._lock:
            if self._closed:
                raise InterruptedError("the study has stopped")
            if (pool := self._pools.get(threading.get_ident())) is not None:
                return pool
            pool = self._pools[threading.get_ident()] = ProcessPoolExecutor(
                1, initializer=_become_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
            )
            started = pool.submit(_load_solver)
        wait([started])  # so that starting up is not charged to a scenario's time limit
        return pool

    def run(self, task: Task) -> Row:
        pool, limit = self._pool(), task.settings.time_limit
        try:
            row: Row = pool.submit(_run_in_worker, task).result(limit + _GRACE_SECONDS)
            return row
        except TimeoutError:
            reason = f"The solve hung past its time limit of {limit:g} s, and was killed."
        except BrokenExecutor:
            reason = "The worker process crashed or was killed, perhaps for lack of memory."
        with self._lock:
            self._pools.pop(threading.get_ident(), None)
        pool.shutdown(kill_workers=True)
        return failed("not_found", reason)

    def close(self) -> None:
        with self._lock:
            self._closed, pools, self._pools = True, self._pools, {}
        for pool in pools.values():
            pool.shutdown(kill_workers=True)


def _run_in_worker(task: Task) -> Row:
    """Named in the environment, the Ipopt serves the Walrasian comparison too."""
    os.environ["TOKENEQ_IPOPT"] = task.settings.ipopt_executable or _INHERITED_IPOPT
    return run_task(task)


def _load_solver() -> None:
    import tokeneq.solvers.joint.attempts  # noqa: F401


_on_this_node = LocalWorkers(1)


def run_on_node(task: Task) -> Row:
    """The work of a thread on a cluster. Pyomo is not thread-safe, so it too uses a process."""
    # Dask's nanny makes its worker a daemon, which may have no children. Ours leave with it.
    multiprocessing.current_process().daemon = False
    return _on_this_node.run(task)
