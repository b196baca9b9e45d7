"""Parts of a model that cannot be edited in place, because other values are derived from them."""

import dataclasses
from typing import Any

from kaldi_dt.numeric.arrays import Array


def read_only(array: Array) -> Array:
    """Lock an array that nobody else holds, and return it."""
    array.flags.writeable = False
    return array


class CopiedByConstructor:
    """For a dataclass that locks its arrays. Its copies are made by its constructor, so that theirs are locked too."""

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))
