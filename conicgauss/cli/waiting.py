"""Says what the first run is waiting for."""

import sys
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


class _FirstCompilation(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            print(
                "compiling numerical kernels; this takes some seconds, and is cached for later "
                "runs if a folder is writable (see NUMBA_CACHE_DIR)",
                file=sys.stderr,
            )

    def on_end(self, _: Any) -> None:
        """Nothing is said at the end."""


def announcing_compilation() -> AbstractContextManager[Any]:
    listening: AbstractContextManager[Any] = event.install_listener(
        "numba:compile", _FirstCompilation()
    )
    return listening
