"""Keeps Ctrl-C out of gRPC's streaming calls.

A KeyboardInterrupt that is raised just as gRPC takes a stream's lock leaves it held. The channel's
one reader then waits for that lock, so every later stream hangs, and so does closing the channel.
"""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TypeVar

T = TypeVar("T")

_WAKE_SECONDS = 0.1
"""A signal that another thread receives is handled only when the main thread wakes."""


def shielded(call: Callable[[], T]) -> T:
    """Make the call off the main thread. Ctrl-C ends the wait for it, and the call goes on."""
    if threading.current_thread() is not threading.main_thread() or sys.is_finalizing():
        return call()
    # A Future would not do, since it takes its lock just as gRPC does.
    answers: SimpleQueue[tuple[T] | BaseException] = SimpleQueue()

    def run() -> None:
        try:
            answers.put((call(),))
        except BaseException as error:
            answers.put(error)

    threading.Thread(target=run, daemon=True).start()
    answer = None
    while answer is None:
        with suppress(Empty):
            answer = answers.get(timeout=_WAKE_SECONDS)
    if isinstance(answer, BaseException):
        raise answer
    return answer[0]
