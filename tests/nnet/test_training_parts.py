"""What training needs besides PyTorch: augmentation, chunks, held-out speech and the schedule."""

from collections import Counter

import numpy as np
import pytest

from kaldi_dt.features.framewise import compute_features
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.nnet.augmentation import Augmentation, Augmenter, spectrum_of
from kaldi_dt.nnet.examples import NO_PDF, Example, minibatches
from kaldi_dt.nnet.schedule import Schedule
from kaldi_dt.training.held_out import held_out_keys
from tests.nnet.networks import small_network

NOTHING = {"speed": 0, "time_mask": 0, "frequency_mask": 0, "noise": 0}
FBANK = Extractor("fbank", {"dither": 0.0})
MFCC = Extractor("mfcc", {"dither": 0.0, "use_energy": False})


def augmenter(spectrum=None, **strengths):
    return Augmenter(Pipeline(delta_order=0), spectrum, Augmentation(**NOTHING | strengths))


def tone(hertz):
    hiss = np.random.default_rng(0).standard_normal(1600)
    return 1000 * np.sin(2 * np.pi * hertz * np.arange(1600) / 16000) + 30 * hiss


def test_the_spectrum_turns_filterbanks_into_kaldis_cepstra():
    energies, cepstra = (compute_features(extractor, tone(700), 16000, 0) for extractor in (FBANK, MFCC))
    np.testing.assert_allclose(energies @ spectrum_of("mfcc", MFCC.settings, 13).to_feats, cepstra, atol=1e-2)
    assert spectrum_of("mfcc", MFCC.settings, 16) is None  # Such as with pitch.


def test_a_warp_moves_a_tone_as_a_change_of_speed_does():
    spectrum = spectrum_of("fbank", FBANK.settings, 23)
    low, high = (compute_features(FBANK, tone(hertz), 16000, 0).mean(axis=0) for hertz in (2000, 2500))
    assert (low @ spectrum.warp(1.25)).argmax() == high.argmax() > low.argmax()


def test_each_change_has_the_stated_strength_and_leaves_the_stored_features_alone():
    random = np.random.default_rng(0)
    stored = 3 * random.standard_normal((20000, 23), np.float32)
    copy = stored.copy()
    spectrum = spectrum_of("fbank", FBANK.settings, 23)

    def change(**strengths):
        return augmenter(spectrum, **strengths)(stored, None, random)[0] - stored

    assert np.abs(change()).max() < 1e-5
    assert np.mean(np.abs(change(time_mask=0.1)) > 1e-5) == pytest.approx(0.1, abs=0.02)
    assert np.mean(np.abs(change(frequency_mask=0.2)) > 1e-5) == pytest.approx(0.2, abs=0.02)
    assert change(noise=0.1).std() == pytest.approx(3 * 0.1 * 2**0.5, rel=0.1)  # A shift and a linear part.
    np.testing.assert_array_equal(stored, copy)


def numbered_examples(lengths):
    """The features and the target of each frame are its number in the corpus."""
    parts = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    return [
        Example("key", len(part), lambda part=part: (np.tile(part[:, None], 5).astype(np.float32), part), None)
        for part in parts
    ]


@pytest.mark.parametrize("random", [None, np.random.default_rng(0)])
def test_targets_stay_with_their_frames_at_any_speed(random):
    network = small_network()
    seen = Counter()
    for batch in minibatches(numbered_examples([1, 2, 700, 45, 333]), augmenter(speed=0.2), network, 100, random):
        centres = batch.feats[:, network.context[0] : -network.context[1] : network.stride, 0]
        has_target = batch.pdfs != NO_PDF
        np.testing.assert_array_equal(centres[has_target], batch.pdfs[has_target])
        seen.update(batch.pdfs[has_target].tolist())
    assert max(seen.values()) == 1 and len(seen) == pytest.approx(1081 / 3, rel=0.25 if random else 0.01)


@pytest.mark.parametrize(("num_speakers", "whole_speakers"), [(40, True), (4, False)])
def test_speakers_are_held_out_if_there_are_enough_and_copies_stay_together(num_speakers, whole_speakers):
    plain = [f"s{number % num_speakers}-{number}" for number in range(400)]
    originals = {f"{prefix}{key}": key for key in plain for prefix in ("", "sp0.9_", "sp1.1_")}
    utt2spk = {key: key.split("-")[0] for key in originals}
    held = held_out_keys(dict.fromkeys(originals, 100), utt2spk, originals, 0.05)
    rest = originals.keys() - held
    assert len(held) == 60
    assert {originals[key] for key in held}.isdisjoint(originals[key] for key in rest)
    assert {utt2spk[key] for key in held}.isdisjoint(utt2spk[key] for key in rest) == whole_speakers


def test_the_only_utterance_is_not_held_out():
    assert held_out_keys({"a": 100}, {"a": "s"}, {}, 0.4) == set()


def test_a_run_that_has_stopped_improving_winds_down_early():
    schedule = Schedule(peak_rate=1, last_epoch=20)
    rates = []
    while not schedule.finished:
        rates += [schedule.rate(0.5), schedule.rate(1)]
        schedule.end_epoch(-abs(schedule.epochs_done - 2))
    assert (schedule.best_epoch, schedule.last_epoch) == (3, 9)
    assert rates[-1] == 0 and (np.diff(rates[1:]) < 0).all()
