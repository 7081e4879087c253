"""Work that Ctrl-C can walk away from. Python handles no signal while XLA compiles on the main thread."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")
_NAME = "rtnd-background"


def in_background(work: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_NAME, daemon=True).start()
    return future


def is_busy() -> bool:
    return any(thread.name == _NAME for thread in threading.enumerate())
