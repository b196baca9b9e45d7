"""P-MCE's criterion and update, put together from a stage's directories and options."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.kaldi.text import read_phone_map
from kaldi_dt.nnet.network import Network
from kaldi_dt.pmce.criterion import Pmce
from kaldi_dt.pmce.edit_costs import edit_costs, pdf_means
from kaldi_dt.pmce.search import CompetitorSearch, CompetitorSettings
from kaldi_dt.pmce.word_edits import WordEdits, phones_a_word
from kaldi_dt.search.chains import phone_hmms
from kaldi_dt.stages.discriminative.inputs import Guide, HeldOutJudging, Inputs, Method
from kaldi_dt.stages.discriminative.pmce_options import TrainPmceOptions
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.sharing import state_groups
from kaldi_dt.trees.polynomial.model import Schmm

_PHONES_A_WORD = 1.5  # A system whose words have more phones than this on average is taken to recognise words.
_SHARED_TAUS = (0.0, 150.0, 600.0)  # The held-out speakers choose among these.
_EMISSION_TAU = 100.0  # In a semi-continuous HMM the weights are what tells states apart, so they are always trained.


class _LossShape(NamedTuple):
    """The values of the options whose `auto` depends on the units and on the kind of model."""

    mean_loss: float
    edit_margin: float
    prior_scale: float
    slope: float | None = None
    margin: float | None = None


_FOR_PHONES = _LossShape(0.35, 0.0, 1.0)
# A decoder's LM knows more than a unigram. Gaussians that are trained against too weak an LM learn word frequencies.
_FOR_WORDS = _LossShape(0.15, 0.7, 1.6)
# A network can meet a wide margin by growing all its scores, and a strong prior by inserting words.
_FOR_NETWORK_PHONES = _LossShape(0.15, 0.0, 1.0)
_FOR_NETWORK_WORDS = _LossShape(0.15, 0.4, 1.0, slope=0.5, margin=0.0)


def pmce_method(inputs: Inputs, settings: TrainPmceOptions) -> Method:
    """What `train` needs to run P-MCE."""
    transitions = inputs.transitions
    phones = inputs.lang.phone_set
    with error_context(settings.phone_map or None):
        classes = phones.classes(read_phone_map(settings.phone_map) if settings.phone_map else {})
    counts = _word_counts(inputs, settings)
    recognises_words = counts is not None
    if settings.discriminate and settings.units == "auto":
        counts = None  # Whole words seldom differ in just a chosen pair.
    shape = _loss_shape(settings, isinstance(inputs.start, Network), has_words=counts is not None)
    words = None
    if counts is not None:
        costs = edit_costs(transitions, _pdf_points(inputs.start), phones, classes)
        lexicon, silence = inputs.lang.lexicon, inputs.lang.silence
        words = WordEdits(lexicon, counts, costs, silence, phones.optional_silence, shape.prior_scale, settings.nbest)
    search_settings = CompetitorSettings(
        acwt=settings.acwt,
        scale=settings.likelihood_scale or settings.acwt,
        num_best=settings.nbest,
        substrings=settings.substrings,
        lattice_first=settings.competitors == "lattice",
        only_wrong=settings.tokens == "wrong",
        **shape._asdict(),
    )
    hmms = phone_hmms(inputs.tree, transitions, settings.self_loop_scale)
    criterion = Pmce(CompetitorSearch(transitions, hmms, phones, classes, words, search_settings), settings.damping)
    updates = _updates(inputs, settings, has_words=recognises_words)
    stop_early = settings.stop_early and not (settings.dev_data or settings.discriminate)
    guide = _guide(inputs, settings, criterion) if settings.discriminate else None
    judging = None
    if settings.held_out and (stop_early or guide or len(updates) > 1):
        judging = HeldOutJudging(settings.held_out, criterion.expected_errors, updates, stop_early)
    return Method(criterion, updates[0], needs_transcripts=words is not None, judging=judging, guide=guide)


def _guide(inputs: Inputs, settings: TrainPmceOptions, criterion: Pmce) -> Guide:
    if not isinstance(inputs.start, DiagGmms):
        raise InputError("--discriminate needs Gaussian mixtures", "Give a GMM system's alignments", inputs.ali.path)
    baseline = Path(settings.baseline) if settings.baseline else None
    spec = settings.groups(inputs.lang)
    return Guide(
        spec, settings.delta, settings.pair_weight, baseline, lambda each: replace(criterion, pair_weights=each)
    )


def _loss_shape(settings: TrainPmceOptions, is_network: bool, has_words: bool) -> _LossShape:
    if is_network:
        shape = _FOR_NETWORK_WORDS if has_words else _FOR_NETWORK_PHONES
    else:
        shape = _FOR_WORDS if has_words else _FOR_PHONES
    if settings.mean_loss is not None:  # It asks for a margin to be fitted.
        shape = shape._replace(margin=None)
    return shape._replace(**{name: value for name in shape._fields if (value := getattr(settings, name)) is not None})


def _word_counts(inputs: Inputs, settings: TrainPmceOptions) -> Counter[int] | None:
    """The counts of the training words, or None if single phones compete in the place of words."""
    if not settings.substrings or settings.units == "phones":
        return None
    if settings.units == "auto" and not (inputs.data.path / "text").exists():
        return None
    # Perturbed copies count once, or no word would seem rare.
    originals = {inputs.data.utt2uniq.get(key, key): words for key, words in inputs.transcripts.items()}
    counts = Counter(word for words in originals.values() for word in words.tolist())
    if settings.units == "auto" and phones_a_word(inputs.lang.lexicon, counts) <= _PHONES_A_WORD:
        return None
    return counts


def _pdf_points(start: Scorer) -> Array:
    """[pdf, dim]: points that lie near each other for pdfs that the starting model finds alike."""
    if isinstance(start, Network):
        return start.layers[-1].weights
    if isinstance(start, Schmm):
        return np.sqrt(start.emissions.vectors())  # Their distances are Hellinger's.
    assert isinstance(start, DiagGmms)
    return pdf_means(start)


def _updates(inputs: Inputs, settings: TrainPmceOptions, has_words: bool) -> list[Ebw]:
    """The updates to choose from. The first is taken if nothing is held out."""
    groups = state_groups(inputs.transitions, inputs.lang.phone_set)
    weight_tau = settings.weight_tau
    if weight_tau is None and isinstance(inputs.start, Schmm):
        weight_tau = _EMISSION_TAU
    return [
        Ebw(
            tau=settings.tau,
            variance_tau=settings.variance_tau,
            weight_tau=weight_tau,
            growth=settings.damping_growth,
            shared_tau=shared_tau,
            groups=groups,
            keep_sharpness=has_words if settings.keep_sharpness is None else settings.keep_sharpness,
        )
        for shared_tau in (_SHARED_TAUS if settings.shared_tau is None else [settings.shared_tau])
    ]
