"""Scoring a decode dir: the work of the score stage, with which decode also ends."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.evaluation.error_rates import Errors, Transcripts, as_characters
from kaldi_dt.evaluation.rejection import rejection_table, rejection_thresholds
from kaldi_dt.evaluation.sweep import (
    MAX_LMWT,
    MIN_LMWT,
    PENALTIES,
    Weights,
    errors_of_each,
    sweep_of,
    with_fewest_errors,
)
from kaldi_dt.io.dirs import scoring_dir
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.error_details import write_error_details
from kaldi_dt.io.dirs.exp_dir import lattice_files
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import flag, read_transcripts
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.decoding import Vocabulary
from kaldi_dt.recognition.folding import ScoredForm, folding_of, warn_of_unmatched
from kaldi_dt.recognition.scoring import compare_with_baseline, scored_confidences, scored_references, sweep_dir
from kaldi_dt.stages.framework.options import StageOptions, input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run

# The options that can change which weights are best.
_SWEEP_OPTIONS = ("min_lmwt", "max_lmwt", "word_ins_penalty", "ignore_words", "phone_map")


@dataclass(frozen=True)
class ScoreOptions(StageOptions):
    min_lmwt: int = option(MIN_LMWT, "lowest LM weight tried", least=1)
    max_lmwt: int = option(MAX_LMWT, "highest LM weight tried", least=1)
    word_ins_penalty: str = option(",".join(PENALTIES), "word insertion penalties tried, with commas between")
    tune_on: str = input_option("", "decode dir of dev, whose best LM weight and insertion penalty are used here")
    ignore_words: str = option("", "words left out of references and hypotheses, with commas or spaces between")
    phone_map: str = input_option("", "file with lines `phone scored-as`; a phone alone on a line is left out")
    baseline: str = input_option("", "decode dir of the same data to compare with, by a paired bootstrap")
    out_dir: str = option("", "directory to write the scores to, for a decode dir that is read-only")
    decode_mbr: bool = option(False, "must stay false: only Kaldi's script decodes by minimum Bayes risk")

    KALDI_ONLY = ("cmd", "iter", "stats", "stage", "beam")

    def __post_init__(self) -> None:
        if self.decode_mbr:
            raise UsageError("--decode-mbr true is not supported: use Kaldi's steps/score_kaldi.sh on the lattices.")
        if not self.sweep:
            raise UsageError("--min-lmwt must not be above --max-lmwt, and --word-ins-penalty not empty.")
        if not all(re.fullmatch(r"-?[0-9]*\.?[0-9]+", weights.penalty) for weights in self.sweep):
            raise UsageError(f"--word-ins-penalty takes numbers such as 0.0,0.5, not {self.word_ins_penalty!r}.")

    @property
    def sweep(self) -> list[Weights]:
        return sweep_of(self.min_lmwt, self.max_lmwt, self.word_ins_penalty.replace(",", " ").split())


def score_decode_dir(data: PathLike, graph_or_lang: PathLike, folder: Path, settings: ScoreOptions) -> Results:
    """Score the decode dir `folder` against the transcripts of `data`, with the log and results of the score stage."""
    with stage_run(settings, settings.out_dir or folder, in_place=True, graph=graph_or_lang) as run:
        form = ScoredForm.in_recipe(folding_of(settings.ignore_words, settings.phone_map))
        if form.filters:
            run.results["filters"] = form.filters
        references = scored_references(data, form)
        candidates = _read_candidates(folder, Path(graph_or_lang), DataDir(data).text, settings, form)
        errors = errors_of_each(references, candidates)
        best = with_fewest_errors(errors)

        run.counts.skipped = {key: "no hypothesis" for key in references if key not in candidates[best]}
        run.counts.used = len(references) - len(run.counts.skipped)
        run.counts.check(folder, "Give the data dir that was decoded")

        # Whatever can fail on bad input comes before the earlier scores are removed.
        comparison = (
            compare_with_baseline(run, Path(settings.baseline), references, errors[best], form)
            if settings.baseline
            else ""
        )
        confidences = scored_confidences(folder, best)
        if (folder / "hyp.txt").exists():
            decoded = form.hypotheses(read_transcripts(folder / "hyp.txt"))
            run.results["hyp_txt"] = Errors.between(references, decoded).metrics()

        scoring_dir.clear_scores(run.dir, of_other_lattices=False)
        for weights, hypotheses in candidates.items():
            scoring_dir.write_setting(run.dir, weights, errors[weights], hypotheses, len(run.counts.skipped))
        best_wer = scoring_dir.write_best(run.dir, best, errors[best], references, candidates[best])
        speakers = DataDir(data).utt2spk if Path(data, "utt2spk").exists() else {}
        write_error_details(run.dir, references, candidates[best], errors[best], speakers)
        run.results |= errors[best].metrics()
        characters = Errors.between(as_characters(references), as_characters(candidates[best]))
        run.results |= {"cer": characters.percent, "character_errors": characters.total}
        if best:
            run.results |= {"lmwt": best.lmwt, "word_ins_penalty": float(best.penalty)}
        if confidences:
            _write_rejection(run, settings, np.array([confidences.get(key, 0.0) for key in references]), errors[best])

        summary = [
            best_wer,
            "Accuracy {accuracy:.2f}%, {correct:.2f}% correct; {cer:.2f}% character errors.".format(**run.results),
        ]
        if run.counts.skipped:
            summary.insert(0, "An utterance without a hypothesis counts as deleted.")
        if comparison:
            summary.append(comparison)
        return run.finish(*summary)


def _read_candidates(
    folder: Path, graph_or_lang: Path, text: Transcripts, settings: ScoreOptions, form: ScoredForm
) -> dict[Weights | None, Transcripts]:
    """The hypotheses at each point of the sweep. Without lattices they are those of `hyp.txt`, under the key None."""
    if not (folder / "lat.1.gz").exists():
        path = required_file(folder, "hyp.txt", "Give a decode dir with lattices or a hyp.txt")
        recognised = read_transcripts(path)
        words = Vocabulary(graph_or_lang).words if (graph_or_lang / "words.txt").exists() else ()
        warn_of_unmatched(form.folding, settings.phone_map, words, text, recognised)
        for name in ("tune_on", "min_lmwt", "max_lmwt", "word_ins_penalty"):
            if getattr(settings, name) != getattr(ScoreOptions, name):
                log.warning("%s has no effect: %s has no lattices, so its hyp.txt is scored.", flag(name), folder)
        return {None: form.hypotheses(recognised)}
    vocabulary = Vocabulary(graph_or_lang)
    warn_of_unmatched(form.folding, settings.phone_map, vocabulary.words, text)
    sweep = [_tuned_weights(settings, vocabulary, form)] if settings.tune_on else settings.sweep
    return dict(sweep_dir(folder, sweep, vocabulary, form).items())


def _tuned_weights(settings: ScoreOptions, vocabulary: Vocabulary, form: ScoredForm) -> Weights:
    """The weights that are best on dev.

    They are the ones that dev's own scoring chose, unless this run asks for another sweep or folding and dev's data
    dir is known. Then dev is swept again.
    """
    dev = Path(settings.tune_on)
    lattice_files(dev)  # Refuses a directory without lattices.
    dev_results = read_results(dev)
    dev_scoring = dev_results.get("score", {})
    dev_data = (dev_scoring or dev_results).get("inputs", {}).get("data")
    chosen = scoring_dir.read_best_weights(dev)

    defaults = ScoreOptions()
    changed = [name for name in _SWEEP_OPTIONS if getattr(settings, name) != getattr(defaults, name)]
    scored_alike = all(dev_scoring.get("options", {}).get(name) == getattr(settings, name) for name in changed)
    if chosen and (scored_alike or not dev_data):
        return chosen
    if not dev_data:
        raise InputError("it has not been scored", "Run score on it with the dev data first", dev)
    references = scored_references(dev_data, form)
    return with_fewest_errors(errors_of_each(references, sweep_dir(dev, settings.sweep, vocabulary, form)))


def _write_rejection(run: Run, settings: ScoreOptions, confidences: Array, errors: Errors) -> None:
    """Write `rejection.tsv`. With --tune-on the thresholds are dev's, if dev was scored at the same weights."""
    dev = read_results(Path(settings.tune_on)).get("score", {}) if settings.tune_on else {}
    if "rejection" in dev and all(dev.get(name) == run.results.get(name) for name in ("lmwt", "word_ins_penalty")):
        thresholds = [row["threshold"] for row in dev["rejection"]]
    else:
        thresholds = rejection_thresholds(confidences)
    table = rejection_table(confidences, errors.each > 0, thresholds)
    scoring_dir.write_rejection(run.dir, table)
    run.results["rejection"] = [row._asdict() for row in table]
