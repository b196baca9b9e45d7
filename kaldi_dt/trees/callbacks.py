"""What a stage lends to the training of a tree: its threads and its checkpoints."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

T = TypeVar("T")

# Called as `parallel_map(function, items, title)`. It yields the results in order; `title` labels the progress bar.
ParallelMap = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterable[Any]]


class Checkpointed(Protocol):
    """Returns `work()`, or what that returned under the same checkpoint key in an interrupted run."""

    def __call__(self, checkpoint: Any, work: Callable[[], T], /) -> T: ...
