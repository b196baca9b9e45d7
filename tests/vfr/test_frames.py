"""Frames off the ordinary grid: their features, their times, and alignments moved to them."""

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.features.timing import even_edges, middles, move_bounds, resample
from kaldi_dt.features.transforms import add_deltas
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.search.alignment import retime_alignment, visit_bounds
from kaldi_dt.vfr.box import Box
from kaldi_dt.vfr.first_pass import analyse_rates, frames_at
from kaldi_dt.vfr.selector import Bands
from kaldi_dt.vfr.variable_rate import SHIFTS, features, frame_edges
from tests.naive import library_features

WINDOWS = [25.0, 18.75, 12.5, 6.25]
BOX = Box(np.array([[10, 25], [5, 12.5], [2.5, 6.25]]), 2)


def analysis(rate, **settings):
    extractor = Extractor("mfcc", {"sample_frequency": float(rate), "dither": 0.0, "use_energy": False} | settings)
    return extractor, InstantMfcc(extractor, WINDOWS)


def random_edges(random, length):
    return frame_edges(random.choice(SHIFTS, -(-length // 3)), length)[0]


def test_ordinary_instants_give_kaldis_features():
    key, expected = next(kaldi_dt.read_features("expected/mfcc.ark"))
    wave, mfcc = read_audio(f"wav/{key}.wav")[0][:, 0], analysis(8000)[1]
    assert np.allclose(BOX.streams(mfcc, wave)[:, :39], add_deltas(expected), atol=5e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"use_energy": True, "window_type": "hamming", "cepstral_lifter": 0.0, "remove_dc_offset": False},
        {"use_energy": True, "raw_energy": False, "htk_compat": True, "snip_edges": False},
        {"htk_compat": True, "round_to_power_of_two": False, "num_ceps": 20, "high_freq": -200.0},
    ],
)
def test_other_settings_agree_with_the_library(settings):
    wave, (extractor, mfcc) = read_audio("wav/trf2-00.wav")[0][:, 0], analysis(8000, **settings)
    assert np.allclose(BOX.streams(mfcc, wave)[:, : mfcc.dim], add_deltas(library_features(extractor, wave)), atol=5e-3)


@pytest.mark.parametrize("rate", [8000, 16000, 22050])
def test_a_click_lands_at_the_same_time_in_every_stream(rate):
    mfcc, wave = analysis(rate)[1], np.random.default_rng(0).normal(size=rate).astype(np.float32)
    wave[40 * (rate // 100) + rate // 80] = 30000  # The centre of ordinary frame 40.
    assert BOX.streams(mfcc, wave)[:, [0, 39, 78]].argmax(axis=0).tolist() == [40, 40, 40]
    fine = np.arange(38, 42, 0.01)
    for window in WINDOWS:
        energy = mfcc.mel_energies(wave, fine, window).sum(axis=1)
        assert fine @ energy / energy.sum() == pytest.approx(40, abs=0.02)
    for shift in SHIFTS:
        edges, shifts = frame_edges(np.full(33, shift), 98)
        energy = np.exp(features(mfcc, wave, edges, shifts, False)[:, 0] / np.sqrt(23))
        assert middles(edges) @ energy / energy.sum() == pytest.approx(0.405, abs=3e-4)


def test_level_and_slope_mean_the_same_at_every_rate():
    time, mfcc = np.arange(16000) / 16000, analysis(16000)[1]
    wave = (np.random.default_rng(1).normal(size=16000) * np.exp(10 * time)).astype(np.float32)
    slope = np.sqrt(23) * 2 * 10 * 0.01  # Of c0, in 10 ms.
    levels = []
    for shift in SHIFTS:
        edges, shifts = frame_edges(np.full(33, shift), 98)
        steady, own = (features(mfcc, wave, edges, shifts, own)[10:-10] for own in (False, True))
        assert steady[:, 13].mean() == pytest.approx(slope, rel=0.05)
        assert own[:, 13].mean() == pytest.approx(slope * shift / 10, rel=0.05)
        levels.append(steady[:, 0].mean())
    assert np.ptp(levels) < 1  # Without the windows' scaling it would be 3.3.


def test_frames_fill_their_segments():
    edges, shifts = frame_edges(np.array([10, 7.5, 5, 7.5]), 11)
    assert np.allclose(1000 * np.diff(edges), [10] * 3 + [7.5] * 4 + [5] * 6 + [20 / 3] * 3)
    assert shifts.tolist() == [10] * 3 + [7.5] * 4 + [5] * 6 + [7.5] * 3


def test_resampling_and_moving_bounds_against_naive_references():
    random = np.random.default_rng(2)
    for length in range(3, 40, 3):
        edges, grid = random_edges(random, length), even_edges(length)
        values = random.normal(size=(len(edges) - 1, 2))
        fine = values.repeat(np.rint(np.diff(edges) / 0.0025).astype(int), axis=0)
        assert np.allclose(resample(values, edges, grid), fine.reshape(length, 4, 2).mean(axis=1), atol=1e-5)
        bounds = np.unique([0, length, *random.integers(length, size=length // 2)])
        moved = move_bounds(bounds, grid, edges)
        assert np.allclose(np.abs(edges[moved] - grid[bounds]), np.abs(edges - grid[bounds, None]).min(axis=1))
        assert np.array_equal(move_bounds(moved, edges, grid), bounds)
        crowded = np.unique([0, len(values), *random.integers(len(values), size=length - 1)])
        assert (np.diff(back := move_bounds(crowded, edges, grid)) > 0).all() and back[[0, -1]].tolist() == [0, length]
    assert move_bounds(np.arange(7), even_edges(6, 0.005), even_edges(3)) is None


def test_alignments_go_there_and_back(tri1):
    random, transitions = np.random.default_rng(3), tri1.model.transitions
    for alignment in list(tri1.alignments.values())[:10]:
        grid, edges = even_edges(len(alignment)), random_edges(random, len(alignment))
        visits = np.split(alignment, visit_bounds(transitions, alignment)[0][1:-1])
        not_reordered = np.concatenate([visit[::-1] for visit in visits])
        for ids in (alignment, not_reordered):
            moved = retime_alignment(transitions, ids, grid, edges)
            before, after = transitions.segments(ids), transitions.segments(moved)
            assert len(moved) == len(edges) - 1 and np.array_equal(before.phones, after.phones)
            assert np.abs(edges[after.bounds] - grid[before.bounds]).max() < 0.0026
            assert np.array_equal(retime_alignment(transitions, moved, edges, grid), ids)
    assert not len(retime_alignment(transitions, alignment, grid, grid[[0, 5, -1]]))


def test_frames_taken_from_each_fixed_rate_are_those_of_the_variable_one():
    random = np.random.default_rng(0)
    extractor, mfcc = analysis(8000)
    wave = (1000 * random.normal(size=4100)).astype(np.float32)
    analysed = analyse_rates(mfcc, Bands(extractor), wave, own_deltas=False)
    rates = random.integers(len(SHIFTS), size=len(analysed.changes))
    edges, shifts = frame_edges(SHIFTS[rates], mfcc.num_frames(wave))
    feats, found_edges = frames_at(analysed, rates)
    np.testing.assert_allclose(found_edges, edges)
    np.testing.assert_allclose(feats, features(mfcc, wave, edges, shifts, own_deltas=False), atol=1e-3)
