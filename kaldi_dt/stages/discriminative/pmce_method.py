"""P-MCE's criterion and update, put together from a stage's directories and options."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.kaldi.text import read_phone_map
from kaldi_dt.nnet.network import Network
from kaldi_dt.pmce.best_paths import log_hmms
from kaldi_dt.pmce.candidates import CandidateSources, error_classes
from kaldi_dt.pmce.criterion import Pmce
from kaldi_dt.pmce.edit_costs import edit_costs, pdf_means
from kaldi_dt.pmce.exact_criterion import ExactPmce
from kaldi_dt.pmce.likelihoods import WindowPruning
from kaldi_dt.pmce.search import CompetitorSearch, CompetitorSettings
from kaldi_dt.pmce.word_edits import WordEdits, phones_a_word
from kaldi_dt.stages.discriminative.inputs import Guide, HeldOutJudging, Inputs, Method
from kaldi_dt.stages.discriminative.pmce_options import TrainPmceOptions
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.sharing import VariancePooling, state_groups
from kaldi_dt.trees.polynomial.model import Schmm

_PHONES_A_WORD = 1.5  # A system whose words have more phones than this on average is taken to recognise words.
_E_WITH_SHARING = 1.0  # The shared step steadies the update, so D needs only half the usual share of the counts.
_EMISSION_TAU = 100.0  # In a semi-continuous HMM the weights are what tells states apart, so they are always trained.


class _Defaults(NamedTuple):
    """The values of the options whose `auto` depends on the units and on the kind of model."""

    mean_loss: float
    edit_margin: float
    prior_scale: float
    slope: float | None = None
    margin: float | None = None
    shared_tau: float = 0.0
    pool_variances: float = 0.0
    damping_growth: float = 1.2
    head_start: float = 0.0  # It is no option; see `Loss`.


_FOR_PHONES = _Defaults(0.25, 0.0, 1.0, shared_tau=200.0, pool_variances=20.0)
# A decoder's LM knows more than a unigram, and mends the near misses itself. Gaussians that go on learning those give
# up the clear errors for them, so the margin is narrow and the steps soon shrink.
_FOR_WORDS = _Defaults(0.1, 1.0, 1.3, shared_tau=600.0, pool_variances=20.0, damping_growth=1.6, head_start=2.0)
# The chosen pairs have few errors, and their weights steer training, so it takes many competitors and small steps.
_FOR_GUIDANCE = _Defaults(0.35, 0.0, 1.0, shared_tau=600.0)
# A network can meet a wide margin by growing all its scores, and a strong prior by inserting words.
_FOR_NETWORK_PHONES = _Defaults(0.15, 0.0, 1.0)
_FOR_NETWORK_WORDS = _Defaults(0.15, 0.4, 1.0, slope=0.5, margin=0.0)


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
    defaults = _defaults(settings, isinstance(inputs.start, Network), has_words=counts is not None)
    words = None
    if counts is not None:
        costs = edit_costs(transitions, _pdf_points(inputs.start), phones, classes)
        lexicon, silence = inputs.lang.lexicon, inputs.lang.silence
        words = WordEdits(
            lexicon, counts, costs, silence, phones.optional_silence, defaults.prior_scale, settings.nbest
        )
    # A network meets each competitor once, so fixed paths would save it little, and it learns less from them.
    is_exact = settings.preset == "paper" or settings.damping != "denominator" or isinstance(inputs.start, Network)
    sources = CandidateSources(
        ids=transitions.ids,
        phones=phones,
        classes=error_classes(phones, classes),
        words=words,
        acwt=settings.acwt,
        prior_scale=defaults.prior_scale,
        num_best=settings.nbest,
        substrings=settings.substrings,
        lattice_first=settings.competitors == "lattice",
    )
    search_settings = CompetitorSettings(
        scale=settings.likelihood_scale or settings.acwt,
        only_wrong=settings.tokens == "wrong",
        only_weighty=not (is_exact or settings.discriminate),
        slope=defaults.slope,
        margin=defaults.margin,
        mean_loss=defaults.mean_loss,
        head_start=defaults.head_start,
        edit_margin=defaults.edit_margin,
    )
    hmms = log_hmms(inputs.tree, transitions, settings.self_loop_scale)
    search = CompetitorSearch(transitions, hmms, sources, search_settings)
    pruning = WindowPruning(beam=WindowPruning().beam * search_settings.scale / settings.acwt)
    criterion = ExactPmce(search, settings.damping, pruning) if is_exact else Pmce(search)
    groups = state_groups(transitions, phones)
    update = _update(inputs, settings, defaults, groups, has_words=recognises_words)
    stop_early = settings.stop_early and not (settings.dev_data or settings.discriminate)
    guide = _guide(inputs, settings, criterion) if settings.discriminate else None
    judging = None
    if settings.held_out and (stop_early or guide):
        judging = HeldOutJudging(settings.held_out, stop_early)
    pooling = VariancePooling(defaults.pool_variances, groups) if defaults.pool_variances else None
    return Method(criterion, update, words is not None, judging, guide, pooling)


def _guide(inputs: Inputs, settings: TrainPmceOptions, criterion: Pmce | ExactPmce) -> Guide:
    if not isinstance(inputs.start, DiagGmms):
        raise InputError("--discriminate needs Gaussian mixtures", "Give a GMM system's alignments", inputs.ali.path)
    baseline = Path(settings.baseline) if settings.baseline else None
    spec = settings.groups(inputs.lang)
    return Guide(
        spec, settings.delta, settings.pair_weight, baseline, lambda each: replace(criterion, pair_weights=each)
    )


def _defaults(settings: TrainPmceOptions, is_network: bool, has_words: bool) -> _Defaults:
    if is_network:
        defaults = _FOR_NETWORK_WORDS if has_words else _FOR_NETWORK_PHONES
    elif has_words:
        defaults = _FOR_WORDS
    else:
        defaults = _FOR_GUIDANCE if settings.discriminate else _FOR_PHONES
    if settings.mean_loss is not None:  # It asks for a margin to be fitted.
        defaults = defaults._replace(margin=None)
    given = {name: getattr(settings, name) for name in defaults._fields if name in settings.fields()}
    return defaults._replace(**{name: value for name, value in given.items() if value is not None})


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


def _update(inputs: Inputs, settings: TrainPmceOptions, defaults: _Defaults, groups: Array, has_words: bool) -> Ebw:
    is_semi_continuous = isinstance(inputs.start, Schmm)
    weight_tau = settings.weight_tau
    if weight_tau is None and is_semi_continuous:
        weight_tau = _EMISSION_TAU
    shares = defaults.shared_tau > 0 and not is_semi_continuous
    return Ebw(
        e=_E_WITH_SHARING if shares else Ebw.e,
        tau=settings.tau,
        variance_tau=settings.variance_tau,
        weight_tau=weight_tau,
        growth=defaults.damping_growth,
        shared_tau=defaults.shared_tau if shares else 0.0,
        groups=groups,
        keep_sharpness=has_words if settings.keep_sharpness is None else settings.keep_sharpness,
    )
