"""Where a trainer keeps its models, under names such as `3.mdl`."""

from pathlib import Path
from typing import Any, Protocol

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.system.kinds import read_scorer, write_scorer


class ModelStore(Protocol):
    """A dict serves, for models in memory."""

    def __getitem__(self, name: str, /) -> Any: ...

    def __setitem__(self, name: str, model: Any, /) -> None: ...

    def __contains__(self, name: object, /) -> bool: ...


class ModelFiles:
    """Models with these transitions, as files in `folder`."""

    def __init__(self, folder: Path, transitions: TransitionModel) -> None:
        self._folder = folder
        self._transitions = transitions

    def __getitem__(self, name: str) -> Scorer:
        return read_scorer(self._folder / name)[1]

    def __setitem__(self, name: str, model: Scorer) -> None:
        write_scorer(self._folder / name, self._transitions, model)

    def __contains__(self, name: object) -> bool:
        return (self._folder / str(name)).exists()
