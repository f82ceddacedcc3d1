"""How many threads an engine may use."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from threadpoolctl import ThreadpoolController

THREAD_LIMIT: ContextVar[int | None] = ContextVar("thread_limit", default=None)
"""Set where the caller already keeps every core busy."""


def cores() -> int:
    """Return the number of cores that this work may use."""
    if limit := THREAD_LIMIT.get():
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: our matrices are thin, and its idle threads spin on the cores."""
    if threading.current_thread() is not threading.main_thread():
        yield  # the limit is the whole process's, so threads would undo each other's
        return
    with _libraries().limit(limits=1, user_api="blas"):
        yield
