"""`transcribe` in memory, and the texts that are made of a transcript."""

import json
from concurrent.futures import ThreadPoolExecutor

import kaldialign
import numpy as np
import pytest
import scipy.signal
import soundfile
from scipy.signal import resample_poly

import kaldi_dt
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.corpora.marks import read_marks
from kaldi_dt.recognizer import formats
from kaldi_dt.recognizer.calibration import USUAL_WEIGHTS, fitted_weights
from kaldi_dt.recognizer.pauses import pieces_of
from kaldi_dt.recognizer.results import Transcript, Word
from tests.tiny import TINY_MODEL, lattices_in, text_table

WAV = "wav/trf2-00.wav"


def test_arrays_of_any_type_rate_and_layout_give_the_files_words(model):
    expected = model.transcribe(WAV)
    samples = soundfile.read(WAV, dtype="int16")[0]
    for audio in (samples, samples / 32768, samples.tolist(), np.stack([samples, samples])):
        assert model.transcribe(audio, rate=8000) == expected
    faster = model.transcribe(resample_poly(samples / 32768, 441, 80), 44100)
    assert faster.text == expected.text == "NINE SUN FINE"
    assert [word.end for word in faster.words] == pytest.approx([word.end for word in expected.words], abs=0.021)
    with pytest.raises(UsageError, match="needs its rate"):
        model.transcribe(samples)


def test_threads_share_a_model(model):
    paths = [path for (path,) in text_table("data/test/wav.scp").values()]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(kaldi_dt.load(TINY_MODEL).transcribe, paths)) == list(map(model.transcribe, paths))


@pytest.mark.parametrize("length", [0, 50, 16000])
def test_digital_silence_has_no_words(model, length):
    assert model.transcribe(np.zeros(length), 8000).words == ()


def test_a_long_recording_is_cut_at_pauses(model, long_recording):
    samples, utterances = long_recording
    transcript = model.transcribe(samples, 8000)
    said = [word for words, _, _ in utterances for word in words]
    assert kaldialign.edit_distance(said, transcript.text.split())["total"] < 0.1 * len(said)
    assert utterances[-1][1] < transcript.words[-1].start < transcript.duration == len(samples) / 8000


def test_pieces_end_in_the_quietest_places_and_leave_out_long_pauses():
    levels = 70 + 10.0 * (np.arange(7000) // 20 % 2)
    levels[2000:2040] = 50
    levels[4500:5500] = 10
    first, second, third = pieces_of(np.tile(10 ** (levels[:, None] / 10), 5), 0.01)
    assert first.start == 0 and 2000 < first.stop == second.start < 2040
    assert 4500 < second.stop < 4600 and 5400 < third.start < 5500 and third.stop == 7000


def test_a_list_of_words_or_a_text_replaces_the_language_model(tmp_path):
    assert set(kaldi_dt.load(TINY_MODEL, words=["fun", "Nine"]).transcribe(WAV).text.split()) <= {"FUN", "NINE"}
    (tmp_path / "lm").write_text("Nine, some fine.\n" * 50)
    assert kaldi_dt.load(TINY_MODEL, lm=tmp_path / "lm").transcribe(WAV).text == "NINE SOME FINE"
    with pytest.raises(InputError, match="none of the words"):
        kaldi_dt.load(TINY_MODEL, words=["dog"])


def test_paths_and_alignments_are_spelled_as_kaldi_spells_them(tri1):
    symbols = kaldi_dt.Symbols("data/lang")
    spelling = {int(number): word for word, (number,) in text_table("data/lang/words.txt").items()}
    for lattice in lattices_in("exp/tri1/decode_test").values():
        path = kaldi_dt.lattice.best_path(lattice)
        assert symbols.words(path.words) == [spelling[word] for word in path.words]
    names = {number: name.split("_")[0] for name, (number,) in text_table("data/lang/phones.txt").items()}
    for key, row in text_table("expected/ali_phones.txt").items():
        assert symbols.phones(tri1.model.transitions, tri1.alignments[key]) == [names[phone] for phone in row[::3]]


def test_subtitles_end_at_pauses_and_ctm_and_json_keep_the_times():
    words = (Word("a", 0.5, 1.0, 0.25), Word("<unk>", 1.0, 1.5), Word("b", 3661.0, 3661.25))
    transcript = Transcript(words, (), 3662.0)
    expected = "1\n00:00:00,500 --> 00:00:01,500\na [unk]\n\n2\n01:01:01,000 --> 01:01:01,250\nb\n\n"
    assert formats.as_srt(transcript) == expected
    assert formats.as_ctm("talk", {0: words}).startswith(
        "talk 1 0.500 0.500 a 0.250\ntalk 1 1.000 0.500 <unk> 1.000 non-lex null\n"
    )
    assert json.loads(formats.as_json("x", {"": transcript}))["words"][2]["end"] == 3661.25


@pytest.mark.parametrize("seconds", [1.2, 20])
@pytest.mark.parametrize("kind", ["white", "brown", "50", "60"])
def test_steady_noise_has_no_words(model, kind, seconds):
    white = np.random.default_rng(0).normal(0, 0.05, round(8000 * seconds))
    sounds = {"white": white, "brown": scipy.signal.lfilter([0.1], [1, -0.99], white)}
    samples = sounds[kind] if kind in sounds else 0.05 * np.sin(np.arange(len(white)) * 2 * np.pi * int(kind) / 8000)
    assert not model.transcribe(samples, 8000).words
    padded = model.transcribe(np.concatenate([samples, soundfile.read("wav/trf2-00.wav")[0]]), 8000)
    assert padded.words and (seconds < 2 or padded.words[0].start > seconds - 0.5)


def test_the_n_best_differ_and_begin_with_the_transcript(model, long_recording):
    samples = long_recording[0][: 40 * 8000]
    best = model.n_best(samples, 5, 8000)
    assert best[0] == model.transcribe(samples, 8000) and len({each.text for each in best}) == 5
    scores = [each.score for each in best]
    assert scores == sorted(scores, reverse=True) and scores[0] == 0 > scores[-1]
    assert [each.text for each in model.n_best(samples, 2, 8000)] == [each.text for each in best[:2]]
    with pytest.raises(kaldi_dt.UsageError, match="above 0"):
        model.n_best(samples, 0, 8000)


@pytest.mark.parametrize("suffix", [".TextGrid", ".eaf"])
def test_a_transcript_writes_itself(model, tmp_path, suffix):
    transcript = model.transcribe("wav/trf2-00.wav")
    transcript.write(tmp_path / f"a{suffix}", "wav/trf2-00.wav")
    words = read_marks(tmp_path, "")["a"][""]
    assert [word.label for word in words] == transcript.text.split()
    starts = [phone.start for word in transcript.words for phone in word.phones]
    assert [phone.start for word in words for phone in word.parts] == pytest.approx(starts, abs=6e-4)
    with pytest.raises(kaldi_dt.UsageError, match=".eaf"):
        transcript.write(tmp_path / "a.doc")


def test_calibration_finds_the_weights_that_made_the_errors():
    random = np.random.default_rng(0)
    evidence = np.column_stack([np.ones(20000), random.normal(0, 3, (20000, 3))])
    weights = (1.0, 0.2, -0.3, 0.0)
    is_right = random.random(20000) < 1 / (1 + np.exp(-evidence @ weights))
    assert fitted_weights(evidence, is_right) == pytest.approx(weights, abs=0.05)
    assert fitted_weights(evidence[:0], is_right[:0]) == pytest.approx(USUAL_WEIGHTS)


def test_a_dev_set_whose_words_the_model_gets_wrong_lowers_its_confidences(recipe):
    def mean_confidence(name):
        kaldi_dt.export_model(
            "exp/tri1", "data/lang", "exp/tri1/graph", name, mfcc_config="conf/mfcc.conf", dev_data="data/test"
        )
        return np.mean([word.confidence for word in kaldi_dt.load(name).transcribe("wav/trf2-00.wav").words])

    right = mean_confidence("right")
    (recipe / "data/test/text").write_text("".join(f"{key} FIVE FIVE FIVE\n" for key in text_table("data/test/text")))
    assert mean_confidence("wrong") < 0.3 < 0.7 < right
