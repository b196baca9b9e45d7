"""train-crf: a linear-chain CRF phone recogniser."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.frame_labels import (
    ALIGNMENT_REMEDY,
    frame_source,
    held_back_keys,
    label_frames,
    read_references,
)
from kaldi_dt.corpus.loading import load_corpus
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.error_rates import Folding
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_transcripts
from kaldi_dt.io.models.vfr_models import CRF, SPELLINGS, write_crf
from kaldi_dt.messages import log
from kaldi_dt.search.phone_boundaries import PhoneBoundaries
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL_OF_ANY_KIND
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.options.dev_set import DevDataOptions
from kaldi_dt.stages.options.folding import FoldingOptions, phone_folding
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.vfr.crf import CrfModel, Timing, spelled
from kaldi_dt.vfr.crf_training import DEFAULT_L2, CrfExample, CrfShape, train
from kaldi_dt.vfr.crf_tuning import CrfTuner
from kaldi_dt.vfr.variable_rate import SHIFTS

T = TypeVar("T")
_HELD_OUT_SHARE = 0.1
_MAX_HELD_OUT = 300
_NO_FEATURES = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class TrainCrfOptions(DevDataOptions):
    preset: str = option("best", "set of defaults; paper is the method as published", choices=("best", "paper"))
    states_per_phone: int = option(1, "number of states in each phone's left-to-right chain", least=1, below=10)
    l2: float = option(DEFAULT_L2, "weight of the squared parameters against the summed log-probability", least=0)
    num_iters: int = option(100, "largest number of iterations of L-BFGS", least=1)
    insertion_penalty: float | None = option(
        None, "penalty taken off a path's score for each phone; auto is the best on dev"
    )
    weight_by_duration: bool = option(True, "let each frame's score and transitions depend on its duration")
    weights_per_rate: bool = option(True, "at a variable rate, give each rate weights of its own")
    phone_map: str = input_option("", "file with lines `phone scored-as`, for counting the errors on dev")

    PRESETS = {"paper": {"weight_by_duration": False, "weights_per_rate": False}}


@stage(
    TrainCrfOptions,
    reads=ALIGNED_DATA,
    makes=DirType.MODEL,
    features=STARTS_MODEL_OF_ANY_KIND,
    learns=True,
    pictures="crf",
)
def train_crf(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train a linear-chain CRF that recognises phones.

    The iteration and the insertion penalty with the fewest phone errors on held-out data are kept. That data is
    --dev-data, or else a tenth of the training data.

    Parameters
    ----------
    data : path
        Data dir with features at any frame rate.
    lang : path
        Lang dir.
    ali : path
        Alignment dir. It may be the ordinary 10 ms one, whatever the rate of `data`.
    exp : path
        Output directory, for decode-crf and classify.

    Returns
    -------
    dict
        The contents of `results.json`: `iterations` has the losses and dev errors, and `chosen` those of the CRF
        that was kept.
    """
    settings = TrainCrfOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, exp, dev_data=settings.dev_data or None) as run:
        source = frame_source(data)
        spellings = _spellings(lang_dir)
        folding = _folding(lang_dir, settings.phone_map)
        references, names = read_references(Path(ali), lang_dir, source.keys, run.workers, settings.states_per_phone)
        per_rate = settings.weights_per_rate and FrameTimes(source.data).vary
        timing = Timing(settings.weight_by_duration, len(SHIFTS) if per_rate else 1)
        corpus, keys, inputs = _load(run, source, references, timing)
        dim = inputs // timing.rate_terms - 1
        if settings.dev_data:
            dev, transcripts = _load_dev(run, frame_source(settings.dev_data, dim), spellings, timing)
        else:
            held_out = held_back_keys(keys, _HELD_OUT_SHARE, _MAX_HELD_OUT, data)
            transcripts = {key: [names[phone] for phone in references[key].phones] for key in held_out}
            dev = corpus
            corpus = _CorpusSubset(corpus, set(keys) - held_out)
            run.results["held_back"] = len(held_out)
        transcripts = {key: folding(phones) for key, phones in transcripts.items()}
        if not set(folding(names)) & {phone for phones in transcripts.values() for phone in phones}:
            remedy = "Give data with speech, and transcripts in the words of the lang dir"
            raise InputError("the transcripts for tuning have none of the phones", remedy, settings.dev_data or data)
        dev = _CorpusSubset(dev, set(transcripts))
        report = partial(log.info, "Iteration %d: %.2f%% phone errors on dev")
        tuner = CrfTuner(dev, transcripts, names, folding, settings.insertion_penalty, report)
        shape = CrfShape(inputs, settings.states_per_phone, len(names))
        last = train(corpus, shape, settings.l2, settings.num_iters, tuner.after_iteration, run.checkpointed)
        crf, chosen = tuner.best(last)

        (run.dir / CRF).unlink(missing_ok=True)
        copy_files(lang_dir.path, run.dir, ("phones.txt",))
        write_transcripts(run.dir / SPELLINGS, spellings)
        write_crf(run.dir, CrfModel(crf, names, chosen["insertion_penalty"], timing))
        run.results |= {"phones": len(names), "dim": dim, "iterations": tuner.iterations, "chosen": chosen}
        return run.finish(
            "Kept iteration {iteration}: {dev_wer:.2f}% phone errors on dev "
            "with the insertion penalty {insertion_penalty:g}.".format(**chosen)
        )


def _spellings(lang: LangDir) -> dict[str, list[str]]:
    """Each word's first pronunciation."""
    words = {number: word for word, number in lang.words.items()}
    phone_set = lang.phone_set
    spellings: dict[str, list[str]] = {}
    for word, phones in lang.lexicon:
        if word in words:
            spellings.setdefault(words[word], [phone_set.base_names[phone_set.bases[phone]] for phone in phones])
    return dict(sorted(spellings.items()))


def _folding(lang: LangDir, phone_map: str) -> Folding:
    """The optional silence is not counted, unless the map scores other phones as it, as TIMIT's does."""
    mapping = phone_folding(FoldingOptions(phone_map=phone_map), lang).mapping
    phones = lang.phone_set
    silences = {phones.base_names[phones.bases[phone]] for phone in phones.optional_silence}
    return Folding(frozenset(silences - {target for name, target in mapping.items() if name != target}), mapping)


@dataclass(frozen=True)
class _CorpusSubset:
    """Those utterances of a corpus that have these keys."""

    corpus: Corpus[Any]
    keys: set[str]

    def map(
        self, function: Callable[[list[Utterance[Any]]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        keys = self.keys
        return self.corpus.map(lambda batch: function([each for each in batch if each.key in keys]), title, merge)

    def rewrite(self, function: Callable[[Utterance[Any]], Utterance[Any]], title: str) -> None:
        keys = self.keys
        self.corpus.rewrite(lambda each: function(each) if each.key in keys else each, title)


def _load(
    run: Run, source: FeatureSource, references: Mapping[str, PhoneBoundaries] | None, timing: Timing
) -> tuple[Corpus[Any], list[str], int]:
    """Return the usable utterances, each with its CrfExample, their keys, and the number of inputs."""
    corpus = load_corpus(run, source, None, None, None, None)
    corpus.rewrite(partial(_prepared, FrameTimes(source.data), references, timing), "Labelling")
    outcomes = {key: outcome for part in corpus.map(_outcomes, "Checking") for key, outcome in part.items()}
    run.counts.skipped |= {key: reason for key, reason in outcomes.items() if isinstance(reason, str)}
    sizes = {key: size for key, size in outcomes.items() if isinstance(size, int)}
    run.counts.used = len(sizes)
    run.counts.check(source.data.path, ALIGNMENT_REMEDY)
    if len(set(sizes.values())) > 1:
        raise InputError("the features differ in dimension", "Compute them again", source.data.path / "feats.scp")
    return _CorpusSubset(corpus, set(sizes)), list(sizes), max(sizes.values())


def _load_dev(
    run: Run, source: FeatureSource, spellings: dict[str, list[str]], timing: Timing
) -> tuple[Corpus[Any], dict[str, list[str]]]:
    """Load --dev-data, and its transcripts in phones. Its utterances are counted apart from the training data's."""
    text = source.data.text
    counts = UtteranceCounts()
    corpus, keys, _ = _load(replace(run, counts=counts), source, None, timing)
    transcripts = {key: spelled(text[key], spellings) for key in keys if key in text}
    counts.skipped |= {key: "no transcript" for key in keys if key not in text}
    counts.used = len(transcripts)
    log.info("Dev: %s", counts)
    run.results["dev"] = counts.metrics()
    return corpus, transcripts


def _prepared(
    times: FrameTimes, references: Mapping[str, PhoneBoundaries] | None, timing: Timing, utterance: Utterance[Any]
) -> Utterance[CrfExample | str]:
    """Replace the features by a CrfExample, or by the reason why there is none. Dev data needs no `references`."""
    edges = times.edges(utterance.key, len(utterance.feats))
    without_feats = utterance._replace(feats=_NO_FEATURES)
    if references is None:
        positions = phones = np.empty(0, np.int32)
    elif utterance.key not in references:
        return without_feats.with_prepared("no alignment")
    else:
        try:
            positions, phones = label_frames(references[utterance.key], times, edges)
        except Skip as reason:
            return without_feats.with_prepared(str(reason))
    return without_feats.with_prepared(CrfExample(timing.frames(utterance.feats, edges), positions, phones))


def _outcomes(batch: list[Utterance[CrfExample | str]]) -> dict[str, int | str]:
    """Return each utterance's number of inputs, or the reason why it is skipped."""
    outcomes: dict[str, int | str] = {}
    for utterance in batch:
        prepared = utterance.prepared
        outcomes[utterance.key] = prepared if isinstance(prepared, str) else prepared.frames.inputs.shape[1]
    return outcomes
