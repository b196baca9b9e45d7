"""score: error rates of a decode dir."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.evaluation.error_rates import Errors, Folding, edit_counts
from kaldi_dt.evaluation.rejection import rejection_table, rejection_thresholds
from kaldi_dt.evaluation.significance import paired_bootstrap
from kaldi_dt.io.dirs import scoring_dir
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import lattice_files
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.dirs.scoring_dir import Weights
from kaldi_dt.io.kaldi.archives import read_lattices
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_transcripts
from kaldi_dt.lattice.confidence import confidence
from kaldi_dt.lattice.paths import cheapest_arcs
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.shared.folding import folding_of
from kaldi_dt.stages.shared.recognition import Vocabulary

Transcripts = dict[str, list[str]]
_SWEEP_OPTIONS = ("min_lmwt", "max_lmwt", "word_ins_penalty", "ignore_words", "phone_map")


@dataclasses.dataclass(frozen=True)
class ScoreOptions(StageOptions):
    min_lmwt: int = option(1, "lowest LM weight tried", least=1)
    max_lmwt: int = option(20, "highest LM weight tried", least=1)
    word_ins_penalty: str = option("0.0,0.5,1.0", "insertion penalties tried, with commas between")
    tune_on: str = option("", "use the weight and penalty that are best in this dev decode dir")
    ignore_words: str = option("", "words left out of references and hypotheses, with commas or spaces between")
    phone_map: str = option("", "file with lines `phone scored-as`; a phone alone on a line is left out")
    baseline: str = option("", "decode dir of the same data to compare with, by a paired bootstrap")
    out_dir: str = option("", "write the scores here, for a decode dir that is read-only")

    KALDI_ONLY = ("cmd", "iter", "stats", "stage", "beam")

    def __post_init__(self) -> None:
        if not self.sweep:
            raise UsageError("--min-lmwt must not be above --max-lmwt, and --word-ins-penalty not empty.")
        if not all(re.fullmatch(r"-?[0-9]*\.?[0-9]+", weights.penalty) for weights in self.sweep):
            raise UsageError(f"--word-ins-penalty takes numbers such as 0.0,0.5, not {self.word_ins_penalty!r}.")

    @property
    def sweep(self) -> list[Weights]:
        penalties = dict.fromkeys(self.word_ins_penalty.replace(",", " ").split())
        return [Weights(lmwt, penalty) for penalty in penalties for lmwt in range(self.min_lmwt, self.max_lmwt + 1)]


@stage(ScoreOptions)
def score(data: PathLike, graph_or_lang: PathLike, decode_dir: PathLike, **options: Any) -> Results:
    """Write Kaldi's `wer_*` files and `scoring_kaldi/`, from the lattices or else from `hyp.txt`.

    An utterance without a hypothesis counts as deleted. `scoring_kaldi/rejection.tsv` has the shares of
    utterances rejected, wrong and right at several thresholds of confidence.
    The metrics go under `score` in `results.json`.
    """
    settings, folder = ScoreOptions.build(options), Path(decode_dir)
    inputs: dict[str, PathLike | None] = {"data": data, "graph": graph_or_lang, "decode_dir": folder}
    with stage_run("score", settings, settings.out_dir or folder, inputs, in_place=True) as run:
        folding = folding_of(settings.ignore_words, settings.phone_map)
        references = _references(data, folding)
        candidates: dict[Weights | None, Transcripts] = {}
        if (folder / "lat.1.gz").exists():
            vocabulary = Vocabulary(Path(graph_or_lang))
            sweep = [_tuned_weights(settings, vocabulary, folding)] if settings.tune_on else settings.sweep
            candidates.update(_hypotheses(folder, sweep, vocabulary, folding).items())
        else:
            path = required_file(folder, "hyp.txt", "Give a decode dir with lattices or a hyp.txt")
            candidates[None] = _folded(read_transcripts(path), folding)
        errors = _count_errors(references, candidates)
        best = min(errors, key=lambda weights: errors[weights].total)
        _count_utterances(run, references, candidates[best], folder)
        summary = _compare(run, settings, references, errors[best], folding)
        confidences = _confidences(folder, best)
        if (folder / "hyp.txt").exists():
            run.results["hyp_txt"] = Errors.between(
                references, _folded(read_transcripts(folder / "hyp.txt"), folding)
            ).metrics()

        scoring_dir.clear_scores(run.dir)
        for weights, hypotheses in candidates.items():
            scoring_dir.write_setting(run.dir, weights, errors[weights], hypotheses, len(run.counts.skipped))
        line = scoring_dir.write_best(run.dir, best, errors[best], references, candidates[best])
        run.results |= errors[best].metrics() | (
            {"lmwt": best.lmwt, "word_ins_penalty": float(best.penalty)} if best else {}
        )
        if confidences:
            _reject(run, settings, np.array([confidences.get(key, 0.0) for key in references]), errors[best])
        missing = ["An utterance without a hypothesis counts as deleted."] * bool(run.counts.skipped)
        rates = "Accuracy {accuracy:.2f}%, {correct:.2f}% correct.".format(**run.results)
        return run.finish(*missing, line, rates, *summary)


def _folded(transcripts: Transcripts, folding: Folding) -> Transcripts:
    return {key: folding(words) for key, words in transcripts.items()}


def _references(data: PathLike, folding: Folding) -> Transcripts:
    references = _folded(DataDir(data).text, folding)
    if not any(references.values()):
        raise InputError("it has no words to score", "Give the data's transcripts", Path(data, "text"))
    return references


def _hypotheses(
    folder: Path, sweep: list[Weights], vocabulary: Vocabulary, folding: Folding
) -> dict[Weights, Transcripts]:
    found: dict[Weights, Transcripts] = {weights: {} for weights in sweep}
    for path in lattice_files(folder):
        for key, lattice in read_lattices(path):
            spelled: dict[bytes, list[str]] = {}
            for weights in sweep if lattice.num_states else ():
                words = lattice.words[
                    cheapest_arcs(lattice, lattice.costs(1 / weights.lmwt, 1.0, float(weights.penalty)))
                ]
                if (code := words.tobytes()) not in spelled:
                    with error_context(key=key):
                        spelled[code] = folding(vocabulary(words[words != 0]))
                found[weights][key] = spelled[code]
    return found


def _count_errors(references: Transcripts, candidates: dict[Any, Transcripts]) -> dict[Any, Errors]:
    counts = np.zeros((len(candidates), len(references), 4), np.int64)
    for row, (key, words) in enumerate(references.items()):
        heard = [tuple(hypotheses.get(key, ())) for hypotheses in candidates.values()]
        distinct = {hypothesis: edit_counts(words, list(hypothesis)) for hypothesis in set(heard)}
        counts[:, row] = [distinct[hypothesis] for hypothesis in heard]
    return dict(zip(candidates, map(Errors, counts), strict=True))


def _count_utterances(run: Run, references: Transcripts, hypotheses: Transcripts, folder: Path) -> None:
    run.counts.skipped = {key: "no hypothesis" for key in references if key not in hypotheses}
    run.counts.used = len(references) - len(run.counts.skipped)
    run.counts.check(folder, "Give the data dir that was decoded")


def _tuned_weights(settings: ScoreOptions, vocabulary: Vocabulary, folding: Folding) -> Weights:
    """What dev's own scoring chose, unless this run asks for a sweep or a folding that it did not have."""
    dev = Path(settings.tune_on)
    lattice_files(dev)
    recorded, chosen = read_results(dev), scoring_dir.read_best_weights(dev)
    scored, defaults = recorded.get("score", {}), ScoreOptions()
    asked = {
        name: getattr(settings, name) for name in _SWEEP_OPTIONS if getattr(settings, name) != getattr(defaults, name)
    }
    data = (scored or recorded).get("inputs", {}).get("data")
    if chosen and (not data or asked.items() <= scored.get("options", {}).items()):
        return chosen
    if not data:
        raise InputError("it has not been scored", "Run score on it with the dev data first", dev)
    errors = _count_errors(_references(data, folding), _hypotheses(dev, settings.sweep, vocabulary, folding))
    return min(errors, key=lambda weights: errors[weights].total)


def _confidences(folder: Path, weights: Weights | None) -> dict[str, float]:
    """Of the scored hypotheses, which at other weights than the decode's are not those of `hyp.txt`."""
    if weights is None:
        return scoring_dir.read_confidences(folder)
    return {
        key: confidence(lattice, lattice.costs(1 / weights.lmwt, 1.0, float(weights.penalty)))
        for path in lattice_files(folder)
        for key, lattice in read_lattices(path)
    }


def _reject(run: Run, settings: ScoreOptions, confidences: Array, errors: Errors) -> None:
    """With --tune-on the thresholds are dev's, if dev was scored at the same weights."""
    dev = read_results(Path(settings.tune_on)).get("score", {}) if settings.tune_on else {}
    if "rejection" in dev and all(dev.get(name) == run.results.get(name) for name in ("lmwt", "word_ins_penalty")):
        thresholds = [row["threshold"] for row in dev["rejection"]]
    else:
        thresholds = rejection_thresholds(confidences)
    table = rejection_table(confidences, errors.each > 0, thresholds)
    scoring_dir.write_rejection(run.dir, table)
    run.results["rejection"] = [row._asdict() for row in table]


def _compare(run: Run, settings: ScoreOptions, references: Transcripts, errors: Errors, folding: Folding) -> list[str]:
    if not settings.baseline:
        return []
    other = Path(settings.baseline)
    hypotheses, were_scored = scoring_dir.read_best_hypotheses(other)
    if 2 * len(references.keys() & hypotheses.keys()) < len(references):
        raise InputError("it is a decode of other data", "Give the baseline's decode of the same data", other)
    if were_scored and read_results(other).get("score", {}).get("options", {}).get("phone_map"):
        folding = Folding(folding.ignore)  # Mapping twice could map a phone further.
    run.results["baseline"] = test = paired_bootstrap(errors, Errors.between(references, _folded(hypotheses, folding)))
    verdict = "better" if test["high"] < 0 else "worse" if test["low"] > 0 else "not clearly different"
    return [
        f"Against {other} ({test['baseline_wer']:.2f}): {test['difference']:+.2f} points, "
        f"95% interval {test['low']:+.2f} to {test['high']:+.2f}: {verdict}."
    ]
