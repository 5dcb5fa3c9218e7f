"""A mapping for what is costly to look up in a file, and mostly not wanted."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


class OnDemand(Mapping[str, T]):
    """A mapping whose values are made when they are first wanted. A name for which `make` gives None is left out."""

    def __init__(self, names: list[str], make: Callable[[str], T | None]) -> None:
        self._names = dict.fromkeys(names)
        self._make = make
        self._made: dict[str, T | None] = {}

    def _value(self, name: Any) -> T | None:
        if name in self._names and name not in self._made:
            self._made[name] = self._make(name)
        return self._made.get(name)

    def __contains__(self, name: object) -> bool:
        return self._value(name) is not None

    def __getitem__(self, name: str) -> T:
        value = self._value(name)
        if value is None:
            raise KeyError(name)
        return value

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._names if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)
