"""Compiling a kernel with Numba, and keeping the result on disk where that is possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or another user's file costs a compilation, and not the solve."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any]) -> Any:
    """The function as machine code that releases the GIL. Other kernels can call it."""
    # Sums may be reordered, which lets them run in vectors. Infinities keep their meaning.
    kernel = njit(nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")(
        function
    )
    with suppress(RuntimeError):  # no folder is writable: a read-only install, and no home
        kernel._cache = _OptionalCache(function)  # as `cache=True` would set its own
    return kernel
