"""What decode and decode-fmllr share around the search: their options, the best paths and the scoring."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL
from kaldi_dt.io.dirs.recipe_scripts import SCORE_SCRIPT, is_runnable, run_script
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike, pipes_allowed
from kaldi_dt.messages import log, some_of
from kaldi_dt.recognition.decoding import Vocabulary, WrittenLattices, write_hypotheses
from kaldi_dt.recognition.fmllr import SpeakerTransforms
from kaldi_dt.stages.decoding.scoring import ScoreOptions
from kaldi_dt.stages.framework.arguments import split_arguments
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.options.beams import BeamOptions


@dataclass(frozen=True)
class ScoringOptions(StageOptions):
    """For the stages that write a decode dir and score it."""

    skip_scoring: bool = option(False, "do not run score afterwards; it runs only if the data has a text file")
    scoring_opts: str = option("", "options for the score stage, or for local/score.sh, as one string")
    local_score: bool = option(False, "score with the recipe's local/score.sh, as Kaldi does, if there is one")

    def __post_init__(self) -> None:
        self._scoring_words()  # A bad one is refused before the long work.
        if not self.runs_script:
            self.score_options()

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.skip_scoring:
            reasons["scoring_opts"] = "--skip-scoring is true"
        return reasons

    @property
    def runs_script(self) -> bool:
        """Whether the recipe's script does the scoring."""
        return self.local_score and not self.no_pipes and pipes_allowed.get() and is_runnable(SCORE_SCRIPT)

    def _scoring_words(self) -> list[str]:
        try:
            return shlex.split(self.scoring_opts)
        except ValueError as error:
            raise UsageError(f"--scoring-opts cannot be split into words ({error}).") from None

    def given_to_score(self) -> dict[str, Any]:
        """`--scoring-opts`, as keywords of the score stage."""
        arguments, given = split_arguments(self._scoring_words(), ScoreOptions)
        if arguments:
            raise UsageError(f"--scoring-opts takes only options, not {arguments[0]!r}.")
        return given | {"no_pipes": "true"} if self.no_pipes else given

    def score_options(self) -> ScoreOptions:
        """The same, checked."""
        return ScoreOptions.build(self.given_to_score(), warn=False)

    def script_options(self) -> list[str]:
        """The options that Kaldi gives to `local/score.sh`."""
        cmd = getattr(self, "cmd", "local")
        return ["--cmd", "run.pl" if cmd == "local" else cmd, *self._scoring_words()]


@dataclass(frozen=True)
class DecodeDirOptions(ScoringOptions, BeamOptions):
    """For those of them that search a graph."""


def model_dir_above(decode_dir: Path) -> Path:
    """The directory that holds a decode dir, and its model."""
    return decode_dir.resolve().parent if decode_dir.name in ("", "..") else decode_dir.parent


def require_model_above(decode_dir: Path) -> None:
    """Refuse a decode dir that does not lie in a model's directory."""
    remedy = "The model is looked for one level above the decode dir: give one such as exp/tri1/decode"
    required_file(model_dir_above(decode_dir), FINAL_MODEL, remedy)


def finish_decoding(
    run: Run,
    data: DataDir,
    written: WrittenLattices,
    vocabulary: Vocabulary,
    transforms: SpeakerTransforms | None = None,
) -> Results:
    """Write `hyp.txt` beside the lattices, and end the run. `transforms` are those that it has estimated."""
    write_hypotheses(run.dir, data.feats, written.best_words, vocabulary)
    run.results |= written.metrics | (transforms.metrics() if transforms else {})
    summary = transforms.summary() if transforms else []
    partial = run.results["partial"]
    if partial:
        return run.finish(*summary, f"{len(partial)} did not reach the end of the graph: {some_of(partial)}.")
    return run.finish(*summary)


def score_after_decoding(
    data: PathLike, graph: PathLike, folder: Path, settings: ScoringOptions, required: bool = False
) -> Results:
    """Score as the options ask, and return `score` unless a script did it. Only if `required` must there be a text."""
    if settings.skip_scoring:
        return {}
    if settings.runs_script:
        log.info("Scoring with %s.", SCORE_SCRIPT)
        run_script(SCORE_SCRIPT, [*settings.script_options(), str(data), str(graph), str(folder)])
        return {}
    if not required and not Path(data, "text").exists():
        if settings.scoring_opts:
            log.warning("--scoring-opts has no effect: %s has no text to score against.", data)
        return {}
    if settings.local_score:
        why = "--no-pipes is given" if is_runnable(SCORE_SCRIPT) else f"there is no executable {SCORE_SCRIPT}"
        log.warning("--local-score has no effect, because %s. The score stage runs in its place.", why)
    elif is_runnable(SCORE_SCRIPT):
        log.info("Scoring with the score stage; --local-score true would run %s in its place.", SCORE_SCRIPT)
    return {"score": kaldi_dt.score(data, graph, folder, **settings.given_to_score())}
