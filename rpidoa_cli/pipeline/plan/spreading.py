"""Lets a unit of work share its pieces with idle workers. It matters for one long window, which is one unit."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Spread(Protocol):
    def __call__(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Like `map`. The items are taken in the calling thread, and only a few ahead."""


def one_by_one(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    return map(function, items)
