"""Says what the first run is waiting for."""

import sys
from contextlib import AbstractContextManager

from numba.core import event


class _FirstCompilation(event.Listener):
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            print(
                "compiling numerical kernels; this takes some seconds, and is cached for later "
                "runs if a folder is writable (see NUMBA_CACHE_DIR)",
                file=sys.stderr,
            )

    def on_end(self, _: object) -> None:
        """Nothing is said at the end."""


def announcing_compilation() -> AbstractContextManager[object]:
    return event.install_listener("numba:compile", _FirstCompilation())
