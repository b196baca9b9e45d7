"""A model's phones without their contexts: few enough to try them all on every frame."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import FrameScores, Scorer, loglike_matrix
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array, offsets_of, row_of_each, select_rows
from kaldi_dt.search.phone_loop import phone_loop
from kaldi_dt.search.word_finding import PAUSE

_HALVINGS = 2  # Four Gaussians for a state find the words as well as eight do.
_SCALE = 0.1
_ENTRY_WEIGHT = 0.5  # Of a phone's log-probability, in the sequence of any phones. More lets wrong words in.
_NOISE_LEAD = -0.05  # Of a phone of noise, which may be any sound.
_LEAST_PAUSE_LEAD = -0.3  # A pause may hold a breath or a click.
# For evening the states out.
_SHARPNESS = 3.0
_ROUNDS = 2
_EVEN_FRAMES = 300  # So many count as heard already, so that a few words change little.
_STATES_OF_SILENCE = 3


class Leads(NamedTuple):
    """How much better than the best sequence of any phones each state explains each frame, in scaled nats."""

    of_states: Array  # [frame, column]
    is_pause: Array  # [frame]: whether that sequence has silence there.


class PhoneStates:
    """`columns` [phone id] are those of each phone's states. Silence has one, and so have all the noises together.

    `scale` is the system's likelihood scale.
    """

    def __init__(
        self, scorer: Scorer, transitions: TransitionModel, phones: PhoneSet, silence: list[int], scale: float
    ) -> None:
        phone, state, forward_pdf, self_loop_pdf = transitions.tuples.T
        is_pause = np.isin(phones.bases[phone], phones.bases[list(phones.optional_silence or silence)])
        is_speech = ~np.isin(phone, silence) & ~is_pause
        width = state.max() + 1
        # Each state of silence is scored by itself, before those of speech, and the best of them counts.
        keys = np.where(is_pause, state - width, phones.bases[phone] * width + state)
        used = is_pause | is_speech
        distinct, group = np.unique(keys[used], return_inverse=True)
        members = np.unique(np.tile(group, 2) * scorer.num_pdfs + np.append(forward_pdf[used], self_loop_pdf[used]))
        group, self._pdfs = np.divmod(members, scorer.num_pdfs)
        self._first_pdfs = offsets_of(np.bincount(group))
        self._num_pauses = int((distinct < 0).sum())
        self._scorer = scorer
        self._scale = _SCALE * scale

        bases, starts = np.unique(distinct[self._num_pauses :] // width, return_index=True)
        self._first_states = np.concatenate([[PAUSE], 1 + starts, [1 + len(distinct) - self._num_pauses]])
        self._entry_costs = np.append(0, np.full(len(bases), _ENTRY_WEIGHT * np.log(len(bases) + 1)))
        noise = int(self._first_states[-1])
        self.num_columns = noise + 1
        of_base = dict(
            zip(bases.tolist(), (tuple(range(*own)) for own in pairwise(self._first_states[1:])), strict=True)
        )
        of_base |= dict.fromkeys(phones.bases[phone[is_pause]].tolist(), (PAUSE,) * _STATES_OF_SILENCE)
        self.columns = [of_base.get(base, (noise,) * _STATES_OF_SILENCE) for base in phones.bases.tolist()]

    def scores(self, feats: Array) -> Array:
        """[frame, column]: scaled log-likelihoods."""
        if self._gmms:
            loglikes = loglike_matrix(self._gmms.score(feats))
        else:
            loglikes = self._best_of_states(self._scorer.score(feats))
        scores = np.empty((len(feats), self.num_columns), np.float32)
        scores[:, PAUSE] = scores[:, -1] = loglikes[:, : self._num_pauses].max(axis=1)
        scores[:, 1:-1] = loglikes[:, self._num_pauses :]
        scores *= self._scale
        return scores

    def background(self, feats: Array, scores: FrameScores) -> Array:
        """[frame]: the log-likelihood under a mixture of all the states. `scores` are the model's of these features."""
        if self._mixture:
            return loglike_matrix(self._mixture.score(feats))[:, 0]
        loglikes = self._best_of_states(scores)
        best = loglikes.max(axis=1)
        return best + np.log(np.exp(loglikes - best[:, None]).mean(axis=1))

    def means(self) -> Array:
        """[column, dim], but for the noises: in standard deviations, or else only which column it is."""
        gmms = self._single_gaussians
        if gmms is None:
            return np.eye(self.num_columns - 1)
        means = gmms.means / np.sqrt(gmms.variances.mean(axis=0))
        return np.vstack([means[: self._num_pauses].mean(axis=0), means[self._num_pauses :]])

    def _best_of_states(self, scores: FrameScores) -> Array:
        return np.maximum.reduceat(loglike_matrix(scores)[:, self._pdfs], self._first_pdfs[:-1], axis=1)

    @cached_property
    def _gmms(self) -> DiagGmms | None:
        scorer = self._scorer
        return _merged(scorer, self._first_pdfs, self._pdfs, _HALVINGS) if isinstance(scorer, DiagGmms) else None

    @cached_property
    def _single_gaussians(self) -> DiagGmms | None:
        scorer = self._scorer
        return _merged(scorer, self._first_pdfs, self._pdfs, 0) if isinstance(scorer, DiagGmms) else None

    @cached_property
    def _mixture(self) -> DiagGmms | None:
        gmms = self._single_gaussians
        if gmms is None:
            return None
        return DiagGmms.from_moments([0, gmms.num_pdfs], gmms.weights / gmms.num_pdfs, gmms.means, gmms.variances)

    def leads(self, scores: Array, weights: Array) -> Leads:
        """From the `scores` of some speech, which are used up. `weights` [frame] say how much each frame counts."""
        scores -= scores.max(axis=1, keepdims=True)
        scores[:, 1:-1] += _evening_out(scores[:, :-1], weights)
        phones, shares = phone_loop(scores, self._first_states, self._entry_costs)
        scores -= shares[:, None]
        scores[:, PAUSE] = scores[:, PAUSE].clip(_LEAST_PAUSE_LEAD, 0)
        scores[:, -1] = _NOISE_LEAD
        return Leads(scores, phones == PAUSE)


def _evening_out(scores: Array, weights: Array) -> Array:
    """What to add to each state of speech, so that all are heard more alike often.

    Noise or a new channel makes a few states fit everywhere. Any phones would then beat the right ones.
    """
    likelihoods = np.exp(_SHARPNESS * np.maximum(scores, -10))
    factors = np.ones(scores.shape[1], np.float32)
    for _ in range(_ROUNDS):
        counts = (factors * ((weights / (likelihoods @ factors)) @ likelihoods))[1:] + _EVEN_FRAMES / len(factors)
        factors[1:] *= counts.mean() / counts
    return np.log(factors[1:]) / _SHARPNESS


def _merged(gmms: DiagGmms, first_pdfs: Array, pdfs: Array, halvings: int) -> DiagGmms:
    """A mixture for each row of `pdfs`. Its Gaussians are halved again and again where they differ most."""
    offsets, gaussians = select_rows(gmms.offsets, pdfs)
    group = row_of_each(first_pdfs)[row_of_each(offsets)]
    weights, means, variances = gmms.weights[gaussians], gmms.means[gaussians], gmms.variances[gaussians]
    units = np.sqrt(variances.mean(axis=0))
    cluster = group

    def mean_of(values: Array) -> Array:
        starts = offsets_of(np.bincount(cluster))[:-1]
        order = np.argsort(cluster, kind="stable")
        sums = np.add.reduceat((weights[:, None] * values)[order], starts)
        return sums / np.bincount(cluster, weights)[:, None]

    for _ in range(halvings):
        deviations = (means - mean_of(means)[cluster]) / units
        widest = mean_of(deviations**2).argmax(axis=1)[cluster]
        cluster = np.unique(2 * cluster + (deviations[np.arange(len(cluster)), widest] > 0), return_inverse=True)[1]
    centres = mean_of(means)
    group_of_cluster = group[np.unique(cluster, return_index=True)[1]]
    shares = np.bincount(cluster, weights) / np.bincount(group, weights)[group_of_cluster]
    spreads = mean_of(variances + (means - centres[cluster]) ** 2)
    return DiagGmms.from_moments(offsets_of(np.bincount(group_of_cluster)), shares, centres, spreads)
