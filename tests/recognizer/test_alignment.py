"""`align` in memory. The right times come from Kaldi's alignments, and from where recordings were joined."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import soundfile

import kaldi_dt
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.recognizer.boundaries import BoundaryRefiner
from kaldi_dt.recognizer.doubts import worst_stretch
from tests.tiny import TINY_MODEL, text_table

WAV = "wav/tef1-02.wav"
RATE = 8000
WINDOW_LEAD = 0.0075  # A frame's 10 ms begin so long after its window of 25 ms does.


def test_times_are_near_kaldis_with_each_frame_at_its_windows_centre(model):
    text, symbols = text_table("data/train/text"), kaldi_dt.Symbols("data/lang")
    transitions = kaldi_dt.read_model("exp/tri3_ali/final.mdl").transitions
    ids = {word: int(number) for word, (number,) in text_table("data/lang/words.txt").items()}
    differences = []
    for key, alignment in kaldi_dt.read_alignments("exp/tri3_ali/ali.1.gz"):
        theirs = symbols.transcript(transitions, alignment, [ids[word] for word in text[key]])
        ours = model.align(f"wav/{key}.wav", text[key])
        assert [word.word for word in ours.words] == text[key]
        assert all(before.end == after.start > before.start for before, after in pairwise(ours.phones))
        assert ours.phones[0].start == 0 and ours.phones[-1].end == ours.duration
        differences += [a.start - b.start - WINDOW_LEAD for a, b in zip(ours.words, theirs.words, strict=True)]
    assert abs(np.median(differences)) < 0.004 and np.percentile(np.abs(differences), 80) < 0.02


def test_text_is_normalised_and_any_form_of_audio_gives_the_same(model):
    expected = model.align(WAV, ["SUN", "SIGN", "MINE"])
    samples = soundfile.read(WAV)[0]
    assert model.align(samples, "Sun, sign; mine!", rate=RATE) == expected
    assert model.align(np.column_stack([samples, samples]), "sun sign mine", RATE) == expected
    with ThreadPoolExecutor(4) as threads:
        fresh = kaldi_dt.load(TINY_MODEL)
        assert set(threads.map(lambda _: fresh.align(WAV, "sun sign mine"), range(8))) == {expected}


def test_a_wrong_word_has_the_least_confidence(model):
    words = model.align(WAV, "sun five mine").words
    assert min(words, key=lambda word: word.confidence).word == "FIVE"


def test_a_word_outside_the_lexicon_keeps_its_spelling_and_an_added_one_gets_its_phones(model, tmp_path):
    known = model.align(WAV, "sun sign mine").words[1]
    assert [word.word for word in model.align(WAV, "sun sine mine").words] == ["SUN", "SINE", "MINE"]
    (tmp_path / "lexicon").write_text("sine S AY1 N\nsine M AY1\nodd Q\n")
    grown = kaldi_dt.load(TINY_MODEL, lexicon=tmp_path / "lexicon")
    added = grown.align(WAV, "sun sine mine").words[1]
    assert added.word == "SINE" and added.phones == known.phones
    with pytest.raises(InputError, match="ODD|odd.*phone Q"):
        grown.align(WAV, "odd")


@pytest.mark.parametrize(
    ("samples", "text", "error", "message"),
    [
        (np.zeros(RATE), " ... ", InputError, "no words"),
        (np.zeros(RATE), None, UsageError, "string"),
        (np.sin(np.arange(800)), "sun sign mine", InputError, "too short for 3 words"),
        (np.zeros(RATE), "sun", InputError, "silent"),
        (np.sin(np.arange(RATE)), "uno dos", InputError, "none of its words"),
        (np.zeros(0), "sun", InputError, "too short"),
    ],
)
def test_what_cannot_be_aligned_is_refused(model, samples, text, error, message):
    with pytest.raises(error, match=message):
        model.align(samples, text, RATE)


def test_a_search_that_loses_the_end_is_repeated_with_a_wider_beam(model, monkeypatch):
    words = ["FIVE"] * 12  # They barely fit.
    assert len(model.align(WAV, words).words) == len(words)
    monkeypatch.setattr("kaldi_dt.recognizer.alignment._BEAMS", (1e-3,))
    with pytest.raises(InputError):
        model.align(WAV, words)


def share_in_place(transcript, utterances):
    """The share of the utterances that have just their own words within their times."""
    middles = [(word.word, (word.start + word.end) / 2) for word in transcript.words]
    return np.mean([[word for word, at in middles if start < at < end] == words for words, start, end in utterances])


def test_a_long_recording_is_aligned_in_pieces(model, long_recording):
    samples, utterances = long_recording
    transcript = model.align(samples, [word for words, _, _ in utterances for word in words], RATE)
    assert len(transcript.words) == 300 and share_in_place(transcript, utterances) > 0.95


def test_a_long_recording_may_have_speech_and_text_that_the_other_lacks(model, long_recording, caplog):
    samples, utterances = long_recording
    written = utterances[:20] + utterances[30:]
    words = [word for words, _, _ in written for word in words]
    words[150:150] = ["MY", "FIVE"] * 20
    assert share_in_place(model.align(samples, words, RATE), written) > 0.9
    assert "words were not found" in caplog.text


@pytest.mark.parametrize("change", [0.2013, 0.2067])
@pytest.mark.parametrize("guess", [0.19, 0.22])
def test_a_boundary_moves_to_the_change_of_spectrum(change, guess):
    time = np.arange(6400) / 16000
    samples = 3000 * np.sin(2 * np.pi * np.where(time < change, 500, 3000) * time)
    refiner = BoundaryRefiner(16000)
    spectra = refiner.spectra(samples.astype(np.float32))
    refined = refiner.refined(spectra, np.array([0, guess, 0.4]))
    assert refined == pytest.approx([0, change, 0.4], abs=0.003)
    assert refiner.spread_within(spectra, refined) < refiner.spread_within(spectra, np.array([0, guess, 0.4]))


@pytest.mark.parametrize("seed", range(3))
def test_the_worst_stretch_has_the_lowest_sum_of_all(seed):
    leads = np.random.default_rng(seed).normal(0.3, 1, 40)
    total, first, end = min((leads[a:b].sum(), a, b) for a in range(40) for b in range(a + 1, 41))
    assert worst_stretch(leads, np.arange(41) / 100) == pytest.approx((-total, first / 100, end / 100))
