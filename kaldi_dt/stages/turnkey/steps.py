"""A chain of stages that goes on where an earlier run of it stopped."""

import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.io.dirs.dir_types import results_if_ours
from kaldi_dt.io.dirs.results_layout import sections
from kaldi_dt.jobs.checkpoints import Checkpoints
from kaldi_dt.stages.framework.definition import definition_of
from kaldi_dt.stages.framework.log_files import showing_only_warnings
from kaldi_dt.stages.framework.options import DataPassOptions
from kaldi_dt.stages.framework.run import Run


class ResumableSteps:
    """Runs each step unless it was done with the same arguments, and nothing that it reads has been made again since.

    Its checkpoints outlast the run, so that one with more speech or other options repeats only what it must.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._done = Checkpoints(run.dir / ".steps", lambda: kaldi_dt.__version__)
        self._made: dict[Path, float | str] = {}  # When each directory was last written, or a digest of it.
        self._warnings: set[str] = set()
        self.mapper = run.workers.map
        self.min_success: float = vars(run.options)["min_success"]
        self.skipped: dict[str, str] = {}  # By utterance, the first reason that any step had.

    def step(self, makes: Path, work: Callable[[], object], given: Sequence[object], also: Sequence[Path] = ()) -> None:
        """Call `work`, which writes the file `makes` and `also` some folders. It uses what is `given`."""
        name = str(makes.relative_to(self._run.dir))
        inputs = [(os.path.abspath(each), self._made.get(each)) if isinstance(each, Path) else each for each in given]
        earlier_inputs, made = self._done.get(name) or (None, 0.0)
        if earlier_inputs != inputs or not all(path.exists() for path in (makes, *also)):
            self._done.discard(name)
            work()
            made = time.time()
            self._done[name] = inputs, made
        self._made |= dict.fromkeys((makes.parent, *also), made)
        results = results_if_ours(makes.parent)
        for part in (results, *sections(results).values()):
            self.skipped = part.get("skipped_utterances", {}) | self.skipped

    def forget(self, makes: Path) -> None:
        """Take the step that `makes` a file for not done."""
        self._done.discard(str(makes.relative_to(self._run.dir)))

    def note(self, digest: str, *folders: Path) -> None:
        """Take folders for made again just if the digest of their contents is new."""
        self._made |= dict.fromkeys(folders, digest)

    def stage(
        self, function: Callable[..., Any], *arguments: Any, makes: str, reads: Path | None = None, **options: Any
    ) -> None:
        """A stage as a step. It `makes` that file in its last argument, and `reads` a directory that is no argument."""
        given = [function.__name__, *arguments[:-1], reads, *options, *options.values()]
        self.step(arguments[-1] / makes, lambda: self.quietly(function, *arguments, **options), given)

    def quietly(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Run a stage where this run's options say. Only its new warnings are shown; the log has the rest."""
        with showing_only_warnings(self._warnings):
            return function(*arguments, **self.executor_options(function), **options)

    def executor_options(self, function: Callable[..., Any]) -> dict[str, Any]:
        """The options of this run that say where a stage works, as far as it has them."""
        names = DataPassOptions.fields().keys() & definition_of(function).options.fields().keys()
        return {name: getattr(self._run.options, name) for name in names}
