"""What a person sees and can do while waiting: a progress bar, a time limit and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Show = Callable[[str, float], None]  # what is going on, and the share of it that is done

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_STAGES = 60, 5


def silent(message: str, share: float) -> None:
    """Show nothing."""


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Show]:
    """A bar on a terminal or in a notebook; in a log, a line for each stage and each minute."""
    if quiet:
        yield silent
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False)
    if console.is_terminal or console.is_jupyter:
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task("Starting", total=1.001)  # a finished bar would stop its clock
            yield lambda message, share: bar.update(task, description=message, completed=share)
    else:
        last, stage = -math.inf, ("", False)

        def log(message: str, share: float) -> None:
            nonlocal last, stage
            # A stage's first estimate of the time left counts as a new stage.
            now = message.partition(" ")[0].rstrip(":."), " left." in message
            if time.monotonic() - last > (
                _SECONDS_BETWEEN_LINES if now == stage else _SECONDS_BETWEEN_STAGES
            ):
                last, stage = time.monotonic(), now
                console.print(message, soft_wrap=True)

        yield log


class Deadline:
    """Says when long work should wind up: its time is spent, or Ctrl-C was pressed."""

    def __init__(self, minutes: float) -> None:
        self.minutes = minutes
        self.began = time.monotonic()
        self.interrupted = False

    def reason_to_stop(self) -> str | None:
        if self.interrupted:
            return "it was interrupted"
        if time.monotonic() - self.began > 60 * self.minutes:
            return f"it reached its limit of {self.minutes:g} minutes"
        return None

    def time_left(self, seconds: float, is_least: bool) -> str:
        """A sentence on work that needs about that much longer, or at least that much."""
        amount, unit = (seconds, "s") if seconds < 90 else (seconds / 60, "minutes")
        said = f"{'At least' if is_least else 'About'} {max(math.ceil(amount), 1):,} {unit} left."
        if time.monotonic() - self.began + seconds > 60 * self.minutes:
            said += " That is past the time limit: raise --max-minutes, or --resume afterwards."
        return said

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Inside the block, a first Ctrl-C asks for a tidy stop and a second one aborts."""

        def note(number: int, frame: FrameType | None) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)
