"""Spares a tiny problem the wait for the kernels, and says what a first run is waiting for."""

import sys
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from functools import cache

from conicgauss.runtime.jit import interpreted, on_compilation

_MOST_INTERPRETED_MODES = {False: 4, True: 3}  # without and with error bars, which take more solves


def kernels_for(arguments: Namespace, modes: int, noisy: bool) -> AbstractContextManager[object]:
    """A process that goes on after this command may as well load the compiled ones."""
    is_tiny = modes <= _MOST_INTERPRETED_MODES[noisy]
    return interpreted() if is_tiny and arguments.own_process else nullcontext()


def announcing_compilation() -> AbstractContextManager[object]:
    @cache
    def say_once() -> None:
        print(
            "compiling numerical kernels; this takes some seconds, and is cached for later "
            "runs if a folder is writable (see NUMBA_CACHE_DIR)",
            file=sys.stderr,
        )

    return on_compilation(say_once)
