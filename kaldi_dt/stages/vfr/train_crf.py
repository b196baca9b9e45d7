"""train-crf: a linear-chain CRF phone recogniser."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.error_rates import Errors, Folding, edit_counts
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_transcripts
from kaldi_dt.io.models.vfr_models import CRF, SPELLINGS, write_crf
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, log, stage_run
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts
from kaldi_dt.stages.shared.frame_labels import Reference, frame_source, held_back_keys, read_references
from kaldi_dt.stages.shared.predictions import FoldingOptions, phone_folding
from kaldi_dt.stages.shared.systems import Skip
from kaldi_dt.stages.shared.training_data import load_corpus
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.vfr.crf import Crf, Recogniser, Timing, spelled
from kaldi_dt.vfr.crf_training import DEFAULT_L2, Example, Shape, train
from kaldi_dt.vfr.variable_rate import SHIFTS

T = TypeVar("T")
_HELD_BACK, _MOST_HELD_BACK = 0.1, 300
_CHECK_EVERY, _PATIENCE = 5, 15  # Iterations.
_PENALTIES = sorted([-6, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12], key=abs)
_NO_FEATURES = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class TrainCrfOptions(DataPassOptions):
    states_per_phone: int = option(1, "states in each phone's left-to-right chain", least=1, below=10)
    l2: float = option(DEFAULT_L2, "weight of the squared parameters against the summed log-probability", least=0)
    num_iters: int = option(100, "most iterations of L-BFGS", least=1)
    dev_data: str = option("", "data dir for stopping and the penalty; without it a tenth of the data is held back")
    insertion_penalty: float | None = option(None, "taken off a path's score for each phone; auto is the best on dev")
    weight_by_duration: bool = option(True, "let each frame's score and transitions depend on its duration")
    weights_per_rate: bool = option(True, "at a variable rate, give each rate weights of its own")
    phone_map: str = option("", "for the errors on dev: file with lines `phone scored-as`")


@stage(TrainCrfOptions)
def train_crf(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train on the phones of `ali`, which may be the ordinary 10 ms alignment whatever the rate of `data`."""
    settings, tables = TrainCrfOptions.build(options), LangDir(lang)
    given: dict[str, PathLike | None] = {"data": data, "lang": lang, "ali": ali, "dev_data": settings.dev_data}
    with stage_run("train-crf", settings, exp, given) as run:
        source, spellings, folding = frame_source(data), _spellings(tables), _folding(tables, settings.phone_map)
        references, names = read_references(Path(ali), tables, source.keys, run.workers, settings.states_per_phone)
        per_rate = settings.weights_per_rate and FrameTimes(source.data).vary
        timing = Timing(settings.weight_by_duration, len(SHIFTS) if per_rate else 1)
        corpus, keys, inputs = _load(run, source, references, timing)
        dim = inputs // timing.rate_terms - 1
        if settings.dev_data:
            dev_source = frame_source(settings.dev_data, dim)
            said = {key: spelled(words, spellings) for key, words in dev_source.data.text.items()}
            dev, dev_keys, _ = _load(
                replace(run, counts=(utterance_counts := UtteranceCounts())), dev_source, None, timing
            )
            said = {key: said[key] for key in dev_keys if key in said}
            utterance_counts.skipped |= {key: "no transcript" for key in dev_keys if key not in said}
            utterance_counts.used = len(said)
            log.info("Dev: %s", utterance_counts)
            run.results["dev"] = utterance_counts.metrics()
        else:
            held = held_back_keys(keys, _HELD_BACK, _MOST_HELD_BACK, data)
            said = {key: [names[phone] for phone in references[key].phones] for key in held}
            dev, corpus = corpus, _Part(corpus, set(keys) - held)
            run.results["held_back"] = len(held)
        said = {key: folding(phones) for key, phones in said.items()}
        if not set(folding(names)) & {phone for phones in said.values() for phone in phones}:
            remedy = "Give data with speech, and transcripts in the words of the lang dir"
            raise InputError("the transcripts for tuning have none of the phones", remedy, settings.dev_data or data)
        tuning = _Tuning(_Part(dev, set(said)), said, names, folding, settings)
        shape = Shape(inputs, settings.states_per_phone, len(names))
        crf, chosen = tuning.best(train(corpus, shape, settings.l2, settings.num_iters, tuning, run.remember))

        (run.dir / CRF).unlink(missing_ok=True)
        copy_files(tables.path, run.dir, ("phones.txt",))
        write_transcripts(run.dir / SPELLINGS, spellings)
        write_crf(run.dir, Recogniser(crf, names, chosen["insertion_penalty"], timing))
        run.results |= {"phones": len(names), "dim": dim, "iterations": tuning.iterations, "chosen": chosen}
        return run.finish(
            "Kept iteration {iteration}: {dev_wer:.2f}% phone errors on dev "
            "with the insertion penalty {insertion_penalty:g}.".format(**chosen)
        )


def _spellings(lang: LangDir) -> dict[str, list[str]]:
    """Each word's first pronunciation."""
    words, phones = {number: word for word, number in lang.words.items()}, lang.phone_set
    entries = [(words[word], own) for word, own in reversed(lang.lexicon) if word in words]
    return dict(sorted({word: [phones.base_names[phones.bases[p]] for p in own] for word, own in entries}.items()))


def _folding(lang: LangDir, phone_map: str) -> Folding:
    """The optional silence is not counted, unless the map scores other phones as it, as TIMIT's does."""
    mapping, phones = phone_folding(FoldingOptions(phone_map=phone_map), lang).mapping, lang.phone_set
    silences = {phones.base_names[phones.bases[phone]] for phone in phones.optional_silence}
    return Folding(frozenset(silences - {target for name, target in mapping.items() if name != target}), mapping)


@dataclass(frozen=True)
class _Part:
    """Some utterances of a corpus."""

    corpus: Corpus
    keys: set[str]

    def map(
        self, function: Callable[[list[Utterance]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        keys = self.keys
        return self.corpus.map(lambda batch: function([each for each in batch if each.key in keys]), title, merge)

    def rewrite(self, function: Callable[[Utterance], Utterance], title: str) -> None:
        keys = self.keys
        self.corpus.rewrite(lambda each: function(each) if each.key in keys else each, title)


def _load(
    run: Run, source: FeatureSource, references: dict[str, Reference] | None, timing: Timing
) -> tuple[Corpus, list[str], int]:
    """The usable utterances, each with its Example; their keys; and the number of inputs."""
    corpus = load_corpus(run, source, None, None, None, None)
    corpus.rewrite(partial(_prepared, FrameTimes(source.data), references, timing), "Labelling")
    found = {key: outcome for part in corpus.map(_outcomes, "Checking") for key, outcome in part.items()}
    run.counts.skipped |= {key: reason for key, reason in found.items() if isinstance(reason, str)}
    sizes = {key: size for key, size in found.items() if isinstance(size, int)}
    run.counts.used = len(sizes)
    run.counts.check(source.data.path, "Give this data's alignments, made at 10 ms or at the rate of its features")
    if len(set(sizes.values())) > 1:
        raise InputError("the features differ in dimension", "Compute them again", source.data.path / "feats.scp")
    return _Part(corpus, set(sizes)), list(sizes), max(sizes.values())


def _prepared(times: FrameTimes, references: dict[str, Reference] | None, timing: Timing, one: Utterance) -> Utterance:
    edges, labels = times.edges(one.key, len(one.feats)), (one.alignment, one.alignment)
    try:
        if references is not None:
            if one.key not in references:
                raise Skip("no alignment")
            labels = references[one.key].labels(references[one.key].edges(times, edges), edges)
    except Skip as reason:
        return one._replace(feats=_NO_FEATURES, prepared=str(reason))
    return one._replace(feats=_NO_FEATURES, prepared=Example(timing.frames(one.feats, edges), *labels))


def _outcomes(batch: list[Utterance]) -> dict[str, int | str]:
    return {u.key: u.prepared if isinstance(u.prepared, str) else u.prepared.frames.inputs.shape[1] for u in batch}


class _Tuning:
    """Follows the training: now and then it tries every penalty on dev, and it ends a run without progress."""

    def __init__(
        self, dev: Corpus, said: dict[str, list[str]], names: list[str], folding: Folding, settings: TrainCrfOptions
    ) -> None:
        self._dev, self.iterations = dev, list[Results]()
        self._penalties = _PENALTIES if settings.insertion_penalty is None else [settings.insertion_penalty]
        self._count = partial(_count_errors, said, names, folding, self._penalties)
        self._best: tuple[Crf, Results] | None = None

    def __call__(self, iteration: int, loss: float, crf: Crf) -> bool:
        self.iterations.append(metrics := {"iteration": iteration, "loss": loss})
        return iteration % _CHECK_EVERY == 0 and iteration - self._check(crf, metrics)[1]["iteration"] >= _PATIENCE

    def best(self, last: Crf) -> tuple[Crf, Results]:
        metrics = self.iterations[-1] if self.iterations else {"iteration": 0}
        return self._best if self._best and "dev_wer" in metrics else self._check(last, metrics)

    def _check(self, crf: Crf, metrics: Results) -> tuple[Crf, Results]:
        counts = np.concatenate(list(self._dev.map(partial(self._count, crf), "Decoding dev")))
        by_penalty = {penalty: Errors(counts[:, i]) for i, penalty in enumerate(self._penalties)}
        penalty, errors = min(by_penalty.items(), key=lambda entry: entry[1].total)
        metrics |= {"insertion_penalty": float(penalty), "dev_wer": errors.percent, "dev_errors": errors.total}
        log.info("Iteration %d: %.2f%% phone errors on dev", metrics["iteration"], errors.percent)
        if not self._best or errors.total < self._best[1]["dev_errors"]:
            self._best = crf, metrics
        return self._best


def _count_errors(
    said: dict[str, list[str]],
    names: list[str],
    folding: Folding,
    penalties: list[float],
    crf: Crf,
    batch: list[Utterance],
) -> Array:
    """[utterance, penalty, kind of count]."""
    counts = [
        edit_counts(said[utterance.key], folding(names[phone] for phone in phones.tolist()))
        for utterance in batch
        for phones in crf.recognise(utterance.prepared.frames, penalties)
    ]
    return np.array(counts, np.int64).reshape(len(batch), len(penalties), 4)
