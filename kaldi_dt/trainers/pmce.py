"""P-MCE's settings, and its criterion and update for a given system."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.nnet.network import Network
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.best_paths import log_hmms
from kaldi_dt.pmce.candidates import CandidateSources, error_classes
from kaldi_dt.pmce.criterion import Pmce
from kaldi_dt.pmce.edit_costs import edit_costs, pdf_means
from kaldi_dt.pmce.exact_criterion import ExactPmce
from kaldi_dt.pmce.likelihoods import WindowPruning
from kaldi_dt.pmce.search import CompetitorSearch, CompetitorSettings
from kaldi_dt.pmce.word_edits import WordEdits, phones_a_word
from kaldi_dt.pmce.word_tree import Lexicon
from kaldi_dt.search.graph import SELF_LOOP_SCALE
from kaldi_dt.trainers.method import Method, Validation
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.sharing import VariancePooling, state_groups
from kaldi_dt.trees.polynomial.model import Schmm

_PHONES_A_WORD = 1.5  # A system whose words have more phones than this on average is taken to recognise words.
_EMISSION_TAU = 100.0  # In a semi-continuous HMM the weights are what tells states apart, so they are always trained.


class _Defaults(NamedTuple):
    """The values of the settings that depend on the units and on the kind of model."""

    mean_loss: float
    edit_margin: float
    prior_scale: float
    slope: float | None = None
    margin: float | None = None
    shared_tau: float = 0.0
    pool_variances: float = 0.0
    damping_growth: float = 1.2
    head_start: float = 0.0  # See `Loss`.
    e: float = 1.0  # EBW's. The shared step steadies the update, so D needs only half the usual share of the counts.


_FOR_PHONES = _Defaults(0.25, 0.0, 1.0, shared_tau=200.0, pool_variances=20.0)
# A decoder's LM knows more than a unigram, and mends the near misses itself. Gaussians that go on learning those give
# up the clear errors for them, so the margin is narrow and the steps soon shrink.
_FOR_WORDS = _Defaults(0.1, 1.0, 1.3, shared_tau=600.0, pool_variances=20.0, damping_growth=1.6, head_start=2.0)
# The chosen pairs have few errors, and their weights steer training, so it takes many competitors and small steps.
# They start short and then grow, since a full step takes Gaussians with many frames past some limit at once.
_FOR_GUIDANCE = _Defaults(0.35, 0.0, 1.0, shared_tau=600.0, e=12.0, damping_growth=0.8)
# A network can meet a wide margin by growing all its scores, and a strong prior by inserting words.
_FOR_NETWORK_PHONES = _Defaults(0.15, 0.0, 1.0)
_FOR_NETWORK_WORDS = _Defaults(0.15, 0.4, 1.0, slope=0.5, margin=0.0)


@dataclass(frozen=True)
class PmceSettings:
    """docs/pmce.md explains each. One that is None depends on the units and on the kind of model.

    Those for words were chosen on libri's dev speakers. These gained nothing there: the decoding LM as the prior,
    competitors from the decoding lexicon, margins from a model that has not seen the speaker, three speeds of the
    data, and training the mixture weights.
    """

    acwt: float = 0.1
    held_out: float = 0.2
    stop_early: bool = True
    tokens: Literal["all", "wrong"] = "all"
    nbest: int = 10
    substrings: bool = True
    competitors: Literal["all", "lattice"] = "all"
    units: Literal["auto", "phones", "words"] = "auto"
    slope: float | None = None
    margin: float | None = None
    mean_loss: float | None = None
    edit_margin: float | None = None
    prior_scale: float | None = None
    likelihood_scale: float | None = None
    self_loop_scale: float = SELF_LOOP_SCALE
    tau: float = 20.0
    shared_tau: float | None = None
    pool_variances: float | None = None
    variance_tau: float = 300.0
    weight_tau: float | None = None
    keep_sharpness: bool | None = None
    damping: Literal["denominator", "paper", "frames"] = "denominator"
    damping_growth: float | None = None


NUM_ITERS = 4
PAPER_ITERS = 5
PAPER = PmceSettings(
    held_out=0.0,
    nbest=1,
    substrings=False,
    competitors="lattice",
    slope=1.0,
    margin=0.0,
    edit_margin=0.0,
    prior_scale=1.0,
    likelihood_scale=0.125,
    self_loop_scale=1.0,
    tau=0.0,
    shared_tau=0.0,
    pool_variances=0.0,
    variance_tau=0.0,
    keep_sharpness=False,
    damping="frames",
    damping_growth=1.0,
)


class PmceSystem(NamedTuple):
    """What P-MCE starts from."""

    transitions: TransitionModel
    tree: ContextTree
    start: Scorer
    phones: PhoneSet
    classes: Array  # [phone]: those with one number are scored as one, and never compete.


class TrainingWords(NamedTuple):
    """The lexicon, the counts of its words in the training data, and the phones of silence and noise."""

    lexicon: Lexicon
    counts: Counter[int]
    silence: Sequence[int]


def pmce_method(
    system: PmceSystem, training_words: TrainingWords | None, settings: PmceSettings, is_guided: bool = False
) -> Method:
    """Without `training_words`, single phones compete."""
    transitions, tree, start, phones, classes = system
    recognises_words = _recognises_words(training_words, settings)
    # Whole words seldom differ in just a chosen pair.
    has_words = recognises_words and not (is_guided and settings.units == "auto")
    defaults = _defaults(settings, isinstance(start, Network), has_words, is_guided)
    words = None
    if training_words and has_words:
        lexicon, counts, silence = training_words
        costs = edit_costs(transitions, _pdf_points(start), phones, classes)
        words = WordEdits(
            lexicon, counts, costs, silence, phones.optional_silence, defaults.prior_scale, settings.nbest
        )
    # A network meets each competitor once, so fixed paths would save it little, and it learns less from them.
    is_exact = settings.damping != "denominator" or isinstance(start, Network)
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
        only_weighty=not (is_exact or is_guided),
        slope=defaults.slope,
        margin=defaults.margin,
        mean_loss=defaults.mean_loss,
        head_start=defaults.head_start,
        edit_margin=defaults.edit_margin,
    )
    hmms = log_hmms(tree, transitions, settings.self_loop_scale)
    search = CompetitorSearch(transitions, hmms, sources, search_settings)
    pruning = WindowPruning(beam=WindowPruning().beam * search_settings.scale / settings.acwt)
    criterion = ExactPmce(search, settings.damping, pruning) if is_exact else Pmce(search)
    groups = state_groups(transitions, phones)
    update = _update(start, settings, defaults, groups, has_words=recognises_words)
    stop_early = settings.stop_early and not is_guided
    validation = Validation(settings.held_out, stop_early) if settings.held_out and (stop_early or is_guided) else None
    pooling = VariancePooling(defaults.pool_variances, groups) if defaults.pool_variances else None
    return Method(criterion, update, words is not None, validation, pooling=pooling)


def _defaults(settings: PmceSettings, is_network: bool, has_words: bool, is_guided: bool) -> _Defaults:
    if is_network:
        defaults = _FOR_NETWORK_WORDS if has_words else _FOR_NETWORK_PHONES
    elif has_words:
        defaults = _FOR_WORDS
    else:
        defaults = _FOR_GUIDANCE if is_guided else _FOR_PHONES
    if settings.mean_loss is not None:  # It asks for a margin to be fitted.
        defaults = defaults._replace(margin=None)
    given = {name: getattr(settings, name, None) for name in defaults._fields}
    return defaults._replace(**{name: value for name, value in given.items() if value is not None})


def _recognises_words(words: TrainingWords | None, settings: PmceSettings) -> bool:
    if not words or not settings.substrings or settings.units == "phones":
        return False
    return settings.units == "words" or phones_a_word(words.lexicon, words.counts) > _PHONES_A_WORD


def _pdf_points(start: Scorer) -> Array:
    """[pdf, dim]: points that lie near each other for pdfs that the starting model finds alike."""
    if isinstance(start, Network):
        return start.layers[-1].weights
    if isinstance(start, Schmm):
        return np.sqrt(start.emissions.vectors())  # Their distances are Hellinger's.
    assert isinstance(start, DiagGmms)
    return pdf_means(start)


def _update(start: Scorer, settings: PmceSettings, defaults: _Defaults, groups: Array, has_words: bool) -> Ebw:
    is_semi_continuous = isinstance(start, Schmm)
    weight_tau = settings.weight_tau
    if weight_tau is None and is_semi_continuous:
        weight_tau = _EMISSION_TAU
    shares = defaults.shared_tau > 0 and not is_semi_continuous
    return Ebw(
        e=defaults.e if shares else Ebw.e,
        tau=settings.tau,
        variance_tau=settings.variance_tau,
        weight_tau=weight_tau,
        growth=defaults.damping_growth,
        shared_tau=defaults.shared_tau if shares else 0.0,
        groups=groups,
        keep_sharpness=has_words if settings.keep_sharpness is None else settings.keep_sharpness,
    )
