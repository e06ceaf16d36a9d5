"""Undo and redo, as the states to go back to."""

from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")
_MOST_STEPS = 500


class History(Generic[T]):
    def __init__(self) -> None:
        self._past: deque[tuple[str, T]] = deque(maxlen=_MOST_STEPS)
        self._future: deque[tuple[str, T]] = deque()

    @property
    def last(self) -> str | None:
        """What undoing would take back."""
        return self._past[-1][0] if self._past else None

    @property
    def before_last(self) -> T | None:
        """What undoing would bring back."""
        return self._past[-1][1] if self._past else None

    def record(self, what: str, before: T, merge: bool = False) -> None:
        """With `merge`, the step joins a last step of the same name."""
        if not (merge and self.last == what):
            self._past.append((what, before))
        self._future.clear()

    def step(self, forward: bool, now: T) -> tuple[str, T] | None:
        """What is redone or undone, and the state that results."""
        source, other = (self._future, self._past) if forward else (self._past, self._future)
        if not source:
            return None
        what, state = source.pop()
        other.append((what, now))
        return what, state

    def clear(self) -> None:
        self._past.clear()
        self._future.clear()
