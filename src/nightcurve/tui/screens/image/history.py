"""Undo and redo, as the states to go back to."""

from typing import Generic, TypeVar

T = TypeVar("T")


class History(Generic[T]):
    def __init__(self) -> None:
        self._past: list[tuple[str, T]] = []
        self._future: list[tuple[str, T]] = []

    def record(self, what: str, before: T) -> None:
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
