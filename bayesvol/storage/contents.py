"""What a stored file holds, and how a result other than a fit gets into one."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple, Self

if TYPE_CHECKING:
    import xarray as xr


class Contents(NamedTuple):
    header: dict[str, Any]
    """Values that JSON can hold."""
    groups: dict[str, "xr.Dataset"]
    """A ``date`` coordinate may be any index of days, with or without a time zone."""


class Storable(ABC):
    """A result that `save` takes. `load` finds its class by name among bayesvol's public ones."""

    @abstractmethod
    def _contents(self) -> Contents: ...

    @classmethod
    @abstractmethod
    def _from_contents(cls, contents: Contents) -> Self: ...
