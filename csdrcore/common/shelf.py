"""Where each layer leaves what it has built, buffers included, for the next solve in a chain that nobody else joins."""

from typing import Any, TypeVar

Item = TypeVar("Item")


class Shelf:
    """It holds one item of each class."""

    def __init__(self) -> None:
        self._items: dict[type, Any] = {}

    def put(self, item: object) -> None:
        self._items[type(item)] = item

    def take(self, kind: type[Item]) -> Item | None:
        """It is gone until it is put back, so that a solve that breaks off leaves nothing half changed."""
        return self._items.pop(kind, None)
