"""Shows how far a search is, also while XLA compiles and the search itself cannot."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from scma_jax.design.budget import Budget
from scma_jax.progress import Show

_SECONDS_BETWEEN_REPORTS = 0.25


@contextmanager
def reporting(budget: Budget, show: Show) -> Iterator[None]:
    """A thread passes the budget's status to `show` a few times a second."""
    ended = threading.Event()

    def report() -> None:
        while not ended.wait(_SECONDS_BETWEEN_REPORTS):
            share = budget.share_done
            show(budget.status, share, budget.elapsed * (1 - share) / share if share else None)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(report,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
