"""Decorators for the inner loops that numba compiles, and keeps for later runs."""

from collections.abc import Callable
from typing import Any

from numba import njit


def _compiler(**options: Any) -> Callable[[Any], Any]:
    def compile_(function: Any) -> Any:
        try:
            return njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # neither the install nor the home can be written: compile each time
            return njit(nogil=True, error_model="numpy", **options)(function)

    return compile_


compiled = _compiler()
# Reordering lets a sum use vector instructions, but cached and fresh code then round differently.
# It is only for sums of float32 pixels, which are exact in double precision in any order.
reordered = _compiler(fastmath={"reassoc"})
