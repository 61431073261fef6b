"""Turns Ctrl-C and SIGTERM into a stop at the next safe point."""

import signal
import threading
from typing import Any, Self


class Interrupted(KeyboardInterrupt):
    """Training stopped on a signal, after saving a checkpoint."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def raise_if_signalled(signal_number: int, place: str) -> None:
    if signal_number:
        message = f"Stopped at {place}, and saved. Run the same command to resume."
        raise Interrupted(message, signal_number)


class StopRequest:
    """Notes the first signal. A second one acts at once, as it would without us."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled and threading.current_thread() is threading.main_thread()
        self._previous: dict[int, Any] = {}
        self.signal_number = 0

    def __enter__(self) -> Self:
        if self._enabled:
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *error: object) -> None:
        while self._previous:
            signal.signal(*self._previous.popitem())

    def _note(self, number: int, frame: object) -> None:
        self.signal_number = number
        self.__exit__()
