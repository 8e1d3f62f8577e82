"""Frozen dataclasses that can be saved as JSON and arrays, and rebuilt without pickle."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")
RECORDS: dict[str, type] = {}
# For each type of the result format: its class, and the attribute behind each of its fields.
STORED: dict[str, tuple[type, dict[str, str]]] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """Make a frozen dataclass, and allow `rebuild` to construct it."""
    RECORDS[record_name(cls)] = dataclass(frozen=True, eq=False)(cls)
    return cls


@dataclass_transform(frozen_default=True, eq_default=False)
def stored(name: str, /, **renamed: str) -> Callable[[type[T]], type[T]]:
    """Make a `record` that a result may hold, as the type `name` of docs/format.md.

    The format's names never change. Where the code has another, give ``attribute="field"``.
    """

    def register(cls: Any) -> Any:
        own = fields(record(cls))
        STORED[name] = cls, {renamed.get(field.name, field.name): field.name for field in own}
        return cls

    return register


def record_name(cls: type) -> str:
    return f"{cls.__module__.removeprefix('daskdenoise.')}:{cls.__name__}"
