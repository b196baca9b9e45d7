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
from tests.tiny import TINY, TINY_MODEL, text_table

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
        (np.random.default_rng(0).normal(0, 0.05, 3 * RATE), "sun sign mine", InputError, "not found"),
        (np.sin(np.arange(3 * RATE) * 2 * np.pi * 60 / RATE) / 10, "sun sign mine", InputError, "not found"),
        (soundfile.read(TINY / WAV)[0], "five " * 100, InputError, "too short for 100 words"),
    ],
)
def test_what_cannot_be_aligned_is_refused(model, samples, text, error, message):
    with pytest.raises(error, match=message):
        model.align(samples, text, RATE)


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


def disturbance(kind, seconds):
    time = np.arange(seconds * RATE) / RATE
    if kind == "speech":
        return np.concatenate([soundfile.read(f"wav/trm1-{n:02}.wav", dtype="int16")[0] for n in range(8)])[::-1][
            : len(time)
        ]
    pitches = 220 * 2 ** (
        np.random.default_rng(0).integers(24, size=len(time) // 2000 + 1).repeat(2000)[: len(time)] / 12
    )
    sounds = {
        "silence": 0 * time,
        "noise": np.random.default_rng(0).normal(0, 1000, len(time)),
        "music": 3000 * np.sin(2 * np.pi * pitches * time) * np.exp(-8 * (time % 0.25)),
    }
    return sounds[kind].astype(np.int16)


@pytest.mark.parametrize("kind", ["speech", "silence", "noise", "music"])
@pytest.mark.parametrize("place", [0, 4, 8])
def test_other_sound_anywhere_in_a_short_recording_only_shifts_the_words(model, long_recording, kind, place):
    samples, utterances = long_recording
    at = utterances[place][1]
    samples, words = samples[: round(utterances[8][1] * RATE)], [word for own, _, _ in utterances[:8] for word in own]
    plain = model.align(samples, words, RATE)
    found = model.align(np.insert(samples, round(at * RATE), disturbance(kind, 8)), words, RATE)
    expected = [word.start + 8 * (word.start > at) for word in plain.words]
    assert [word.start for word in found.words] == pytest.approx(expected, abs=0.2) and not plain.unaligned
    if kind in ("speech", "music"):
        (marked,) = found.unaligned
        assert not marked.words and marked.place == 3 * place
        assert (marked.start, marked.end) == pytest.approx((at, at + 8), abs=0.8)


def test_digital_silence_does_not_sway_a_model_that_cannot_adapt(tmp_path):
    kaldi_dt.export_model("exp/tri1", "data/lang", tmp_path / "model", mfcc_config="conf/mfcc.conf")
    model = kaldi_dt.load(tmp_path / "model")
    samples = np.concatenate([soundfile.read(f"wav/trf2-0{number}.wav")[0] for number in range(3)])
    plain, padded = (
        model.align(np.pad(samples, n * RATE), "nine sun fine nine sun nine my sun fine", RATE).words for n in (0, 15)
    )
    assert [word.start - 15 for word in padded] == pytest.approx([word.start for word in plain], abs=0.03)


@pytest.mark.parametrize("place", [0, 60, 150])
def test_a_thousand_unspoken_words_are_passed_over_and_marked(model, long_recording, place):
    samples, utterances = long_recording
    words = [word for own, _, _ in utterances[:50] for word in own]
    text = words[:place] + ["FIVE", "MY"] * 500 + words[place:]
    found = model.align(samples[: round(utterances[50][1] * RATE)], text, RATE)
    assert 150 <= len(found.words) <= 152 and share_in_place(found, utterances[:50]) > 0.95
    (marked,) = found.unaligned
    assert len(marked.words) == len(text) - len(found.words) and abs(marked.place - place) <= 2


def test_a_right_transcript_loses_no_word_in_noise(model, long_recording):
    samples, utterances = long_recording
    noisy = samples + np.random.default_rng(0).normal(0, samples.std() / 2, len(samples))
    found = model.align(noisy, [word for words, _, _ in utterances for word in words], RATE)
    assert len(found.words) == 300 and share_in_place(found, utterances) > 0.9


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
    assert worst_stretch(leads) == pytest.approx((-total, first, end))
