"""How a long computation tells whoever is watching how far it has got."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context

Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(activity: str, share_done: float) -> None:
    if listener := _listener.get():
        listener(activity, share_done)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def part(activity: str, done: int, count: int) -> Iterator[None]:
    """Report the work inside as one of `count` equal parts. `done` is the number of parts before it."""
    outside = copy_context()
    report(activity, done / count)
    with listening(lambda _, share: outside.run(report, activity, (done + share) / count)):
        yield
