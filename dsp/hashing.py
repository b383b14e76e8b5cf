"""A quick hash for frozen dataclasses, which key a dozen caches in every frame."""

from typing import Any, TypeVar

Frozen = TypeVar("Frozen", bound=type)


def hashed_once(cls: Frozen) -> Frozen:
    """Keep each instance's hash. It is not pickled, since a string's differs between processes."""
    compute: Any = cls.__hash__

    def cached_hash(self: Any) -> int:
        try:
            return self.__dict__["_hash"]
        except KeyError:
            return self.__dict__.setdefault("_hash", compute(self))

    def state(self: Any) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_hash"}

    cls.__hash__, cls.__getstate__ = cached_hash, state  # type: ignore[assignment]
    return cls
