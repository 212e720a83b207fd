"""Ctrl-C and SIGTERM as requests, which a run grants once its state is saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


class StopRequest:
    number = 0  # of the signal, or 0 while there is none

    def _note(self, number: int, _frame: object) -> None:
        if self.number and number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        self.number = number


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    request = StopRequest()
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    earlier = {number: signal.signal(number, request._note) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def stop(number: int) -> NoReturn:
    """End as the signal would have, but through the callers' clean-up."""
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
