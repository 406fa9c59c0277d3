"""Progress of a long solve, for a callback or for a bar on the terminal."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from conicgauss.certificates.sweep import duration
from conicgauss.errors import InputError
from conicgauss.runtime.stopping import Stop

_BAR_AFTER_SECONDS = 1.0


@dataclass(frozen=True)
class Progress:
    """The bounds proved so far, and the share of the current sweep that is done.

    `seconds_left` is for that sweep, and None while none is running.
    """

    round: int
    lower: float
    upper: float
    swept: float
    seconds_left: float | None
    seconds: float


ProgressOption = Callable[[Progress], object] | bool | None


class Reporter:
    """Calls the user's callback; without one, draws a bar once a solve proves slow."""

    def __init__(self, option: ProgressOption, stop: Stop) -> None:
        if not (option is None or isinstance(option, bool) or callable(option)):
            raise InputError(f"progress must be a function, True, False or None, not {option!r}")
        self._callback = option if callable(option) else None
        self._draws = option is True or (option is None and on_terminal())
        self._stop, self._bar, self._drawn = stop, None, 0.0
        self.active = self._draws or self._callback is not None

    def __call__(
        self, round: int, bounds: tuple[float, float], swept: float = 0.0, left: float | None = None
    ) -> None:
        progress = Progress(round, *bounds, swept, left, self._stop.elapsed)
        if self._callback is not None:
            try:
                self._callback(progress)
            except KeyboardInterrupt:
                self._stop.interrupt()
        elif self._draws and progress.seconds > _BAR_AFTER_SECONDS:
            self._draw(progress)

    def _draw(self, progress: Progress) -> None:
        if time.monotonic() - self._drawn < 0.1:
            return
        self._drawn = time.monotonic()
        text = f"round {progress.round}  [{progress.lower:.8g}, {progress.upper:.8g}]"
        left = "" if progress.seconds_left is None else f"{duration(progress.seconds_left)} left"
        bar: Any = self._bar
        if bar is None:
            from tqdm import tqdm

            layout = "{desc}  {percentage:3.0f}% swept |{bar}| {unit}"
            bar = self._bar = tqdm(desc=text, unit=left, total=1, bar_format=layout, leave=False)
        bar.n, bar.desc, bar.unit = progress.swept, text, left
        bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
