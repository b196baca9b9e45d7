"""`kaldi_dt.fit_pmce`: P-MCE on arrays in memory."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from typing import Any, Literal, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from kaldi_dt.acoustic.context import check_tree
from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.phones import NO_POSITION, SUFFIXES, PhoneSet
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.corpus.in_memory import MemoryCorpus
from kaldi_dt.corpus.loading import batch_frames_for, in_batches
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.jobs.threads import available_cores
from kaldi_dt.messages import suggestion
from kaldi_dt.trainers.fit import History, fit
from kaldi_dt.trainers.gmm import GmmTrainer, jackknife_for
from kaldi_dt.trainers.pmce import NUM_ITERS, PAPER, PAPER_ITERS, PmceSettings, PmceSystem, TrainingWords, pmce_method
from kaldi_dt.training.criterion import Utterance

_ABOVE_ZERO = ("acwt", "nbest", "slope", "mean_loss", "likelihood_scale", "damping_growth")
_BELOW_ONE = ("held_out", "mean_loss")


def fit_pmce(
    model: Model,
    tree: ContextTree,
    phones: Sequence[str],
    features: Mapping[str, ArrayLike],
    alignments: Mapping[str, ArrayLike],
    *,
    silence: Sequence[int] = (),
    lexicon: Iterable[tuple[int, Sequence[int]]] = (),
    transcripts: Mapping[str, Sequence[int]] | None = None,
    speakers: Mapping[str, str] | None = None,
    num_iters: int | None = None,
    preset: str = "best",
    **settings: Any,
) -> Model:
    """Train Gaussians by P-MCE as `train_pmce` does without lattices, but read and write nothing.

    Parameters
    ----------
    model : Model
        The model to start from.
    tree : tree
        Its decision tree, as `read_tree` gives it.
    phones : sequence of str
        The name of each phone id, from 0. The suffixes `_B`, `_I`, `_E` and `_S` are positions in a word.
    features : dict of array_like of shape (frames, dim)
        By utterance, as the model takes them.
    alignments : dict of array_like of shape (frames,)
        The transition-ids of the utterances to train on.
    silence : sequence of int
        The ids of the phones of silence and noise. The first is the optional silence between words.
    lexicon : iterable of (int, sequence of int)
        Each pronunciation, as a word's id and its phones' ids. With `transcripts`, whole words compete.
    transcripts : dict of sequence of int, optional
        The word ids of each utterance.
    speakers : dict of str, optional
        Each utterance's speaker, so that whole speakers are held out.
    num_iters : int, optional
        Without it there are 4, or fewer if the held-out speech gets worse.
    preset : str
        "paper" is the method as published.
    **settings
        Any of the method's settings, such as `acwt`, `mean_loss` or `damping`. The page on P-MCE lists them.

    Returns
    -------
    Model
    """
    chosen = _settings(preset, {"stop_early": num_iters is None} | settings)
    transitions = model.transitions
    check_tree(tree, transitions)
    phone_set = _phone_set(phones, silence, max(transitions.topology.phones))
    utterances = {key: _utterance(model, key, features, alignments, transcripts) for key in alignments}
    if not utterances:
        raise InputError("there are no alignments", "Give those of at least one utterance")
    words = None
    if transcripts is not None:
        entries = [(int(word), tuple(map(int, spelling))) for word, spelling in lexicon]
        if not entries or not all(each and 0 < min(each) <= max(each) < len(phones) for _, each in entries):
            raise InputError("the lexicon is empty, or has a word without valid phones", "Give ids of `phones`")
        words = TrainingWords(entries, Counter(int(word) for each in transcripts.values() for word in each), silence)
    method = pmce_method(PmceSystem(transitions, tree, model.gmms, phone_set, phone_set.classes({})), words, chosen)

    lengths = {key: len(each.feats) for key, each in utterances.items()}
    batches = in_batches(lengths, batch_frames_for(len(model.gmms.weights)))
    utt2spk = {key: (speakers or {}).get(key, key) for key in utterances}
    models: dict[str, DiagGmms] = {"0.mdl": model.gmms}
    usual_iters = PAPER_ITERS if preset == "paper" else NUM_ITERS
    with ThreadPoolExecutor(available_cores()) as threads, threadpool_limits(1):
        corpus = MemoryCorpus([[utterances[key] for key in keys] for keys in batches], threads.map)
        method.criterion.prepare(corpus, model.gmms)
        trainer = GmmTrainer(model, method, corpus, models, jackknife_for(method, corpus, utt2spk, {}))
        choice = fit(trainer, usual_iters if num_iters is None else num_iters, History())
    return Model(transitions, models[f"{choice.number}.mdl"])


def _settings(preset: str, given: dict[str, Any]) -> PmceSettings:
    if preset not in ("best", "paper"):
        raise UsageError(f"preset takes best or paper, not {preset!r}.")
    kinds = {field.name: field.type for field in fields(PmceSettings)}
    for name, value in given.items():
        if name not in kinds:
            raise UsageError(f"There is no setting {name}.{suggestion(name, kinds)}")
        if not _is_valid(name, kinds[name], value):
            raise UsageError(f"{name} cannot be {value!r}.")
    return replace(PAPER if preset == "paper" else PmceSettings(), **given)


def _is_valid(name: str, kind: Any, value: Any) -> bool:
    if get_origin(kind) is Literal:
        return value in get_args(kind)
    if value is None:
        return type(None) in get_args(kind)
    if not isinstance(value, numbers.Integral if kind is int else numbers.Real):
        return False
    number = float(value)
    is_above = name == "margin" or (number > 0 if name in _ABOVE_ZERO else number >= 0)
    return is_above and abs(number) < (1 if name in _BELOW_ONE else math.inf)


def _phone_set(names: Sequence[str], silence: Sequence[int], last_phone: int) -> PhoneSet:
    if len(names) <= last_phone or not all(0 < phone < len(names) for phone in silence):
        raise InputError("a phone of the model or of `silence` has no name", "Give one for each id, from 0")
    positions = [SUFFIXES.index(name[-2:]) if name[-2:] in SUFFIXES else NO_POSITION for name in names]
    return PhoneSet(list(names), np.array(positions, np.int32), tuple(silence[:1]))


def _utterance(
    model: Model,
    key: str,
    features: Mapping[str, ArrayLike],
    alignments: Mapping[str, ArrayLike],
    transcripts: Mapping[str, Sequence[int]] | None,
) -> Utterance[Any]:
    with error_context(key=key):
        if key not in features or (transcripts is not None and key not in transcripts):
            raise InputError("it has no features, or no transcript", "Give them, or leave its alignment out")
        feats = np.ascontiguousarray(features[key], np.float32)
        alignment = np.asarray(alignments[key])
        if alignment.ndim != 1 or alignment.dtype.kind not in "iu" or not len(alignment):
            raise InputError("its alignment is not a row of whole numbers", "Give transition-ids")
        if feats.shape != (len(alignment), model.gmms.dim) or not np.isfinite(feats).all():
            cause = f"its features are not {len(alignment)} frames of {model.gmms.dim} finite numbers"
            raise InputError(cause, "Give those that were aligned, as `read_model_features` does")
        model.transitions.check_ids(alignment)
        alignment = alignment.astype(np.int32)
        model.transitions.check_paths(alignment)
        return Utterance(key, feats, alignment, None if transcripts is None else np.array(transcripts[key], np.int32))
