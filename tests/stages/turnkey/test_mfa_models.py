"""The right answers are the Montreal Forced Aligner's own; see tests/data/README.md."""

import json
import math
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from praatio import textgrid

import kaldi_dt
from kaldi_dt.features.resampling import resample
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.corpora.tidy_lexicons import quickly_read_lexicon
from kaldi_dt.io.models.package import features_of
from kaldi_dt.recognizer.audio import load_waveform
from kaldi_dt.recognizer.lexicon import phone_names
from tests.search.test_lexicon_growth import spellings
from tests.tiny import TINY, TINY_MODEL, text_table

MFA = TINY.parent / "mfa"
ARCHIVE, DICTIONARY = MFA / "tiny.zip", MFA / "tiny.dict"
THEIRS = json.loads((MFA / "alignments.json").read_text())
WAV = TINY / "wav/tef1-00.wav"


def waveform(key):
    """The samples that MFA got."""
    samples = resample(soundfile.read(TINY / f"wav/{key}.wav", dtype="int16")[0], 8000, 16000)
    return load_waveform(np.rint(samples).astype(np.int16), 16000)


def front_end(model):
    return model.aligner_for([])[0].front_end


@pytest.fixture(scope="module")
def model():
    return kaldi_dt.load(ARCHIVE, lexicon=DICTIONARY)


@pytest.fixture
def unpacked(tmp_path):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    return tmp_path / "tiny"


def edit_meta(folder, features=(), without=(), **top):
    meta = json.loads((folder / "meta.json").read_text()) | top
    meta["features"] |= dict(features)
    for key in without:
        (meta if key in meta else meta["features"]).pop(key)
    (folder / "meta.json").write_text(json.dumps(meta))


def test_the_features_are_mfas(model):
    ours = front_end(model)
    np.testing.assert_allclose(
        ours.features(ours.frames(waveform("tef1-00")).raw), np.load(MFA / "features.npy"), atol=1e-3
    )


def test_the_unadapted_search_finds_mfas_frames(model):
    """`mfa align` stops there. It compresses its features, which may move a boundary."""
    aligner, vocabulary = model.aligner_for(model.lexicon.speller.tokens(DICTIONARY.read_text()))
    raw = {key: aligner.front_end.frames(waveform(key)).raw for key in THEIRS}
    same = []
    for key, tiers in THEIRS.items():
        cmvn = sum(aligner.front_end.cmvn(each) for other, each in raw.items() if other[:4] == key[:4])
        scores = aligner._adapter.scorer.score(aligner.front_end.features(raw[key], cmvn))
        tokens = model.lexicon.speller.tokens(" ".join(word for _, _, word in tiers["words"]))
        phones, bounds = model.system.transitions.segments(
            aligner._best_path(vocabulary.graphs(vocabulary.ids(tokens)), scores)
        )
        ours = [
            each for each in zip(bounds, bounds[1:], phone_names(model.lang, phones), strict=False) if each[2] != "sil"
        ]
        same += [
            mine == (round(100 * start), round(100 * end), phone)
            for mine, (start, end, phone) in zip(ours, tiers["phones"], strict=True)
        ]
    assert len(same) > 100 and np.mean(same) > 0.95


def test_force_align_takes_the_zip_and_writes_nothing_else(command, tmp_path):
    shutil.copy(ARCHIVE, tmp_path)
    assert (
        command("force-align --lexicon", DICTIONARY, tmp_path / "tiny.zip", "data/test", tmp_path / "out").status == 0
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "tiny.zip"]
    errors = []
    for key, tiers in THEIRS.items():
        words = textgrid.openTextgrid(next(tmp_path.glob(f"out/**/{key}.TextGrid")), False).getTier("words").entries
        assert [word.label for word in words] == [word for _, _, word in tiers["words"]]
        errors += [np.subtract(ours[:2], theirs[:2]) for ours, theirs in zip(words, tiers["words"], strict=True)]
    assert np.median(np.abs(errors)) < 0.02


def test_the_dictionarys_probabilities_are_the_lexicons_costs(tmp_path):
    (tmp_path / "d").write_text("my\t0.5\t0.2\t1.5\t0.7\tM AY\nmy\t0.001\t0.0\t0.0\t0.0\tM\n")
    lang = kaldi_dt.load(ARCHIVE, lexicon=tmp_path / "d").lexicon.covering(["my"])[0]
    meta = json.loads(zipfile.ZipFile(ARCHIVE).read("tiny/meta.json"))
    first, usual = meta["initial_silence_probability"], meta["silence_probability"]
    after_pause, after_word = (min(meta[f"final_{kind}_correction"], 1) for kind in ("silence", "non_silence"))
    costs = {
        phone_names(lang, phones): cost
        for phones, cost in spellings(lang.lexicon_fst("L.fst"), [lang.words["my"]]).items()
    }
    for phones, probability in {
        "sil M AY sil": first * 1.5 * 0.5 * 0.2 * after_pause,
        "M AY": (1 - first) * 0.7 * 0.5 * 0.8 * after_word,
        "M sil": (1 - first) * 0.01 * usual * after_pause,
    }.items():
        assert costs[tuple(phones.split())] == pytest.approx(-math.log(probability), abs=1e-4)


def test_guesses_numbers_and_remarks(tmp_path):
    (tmp_path / "d").write_text(DICTIONARY.read_text().replace("mine\t", "Mine\t") + "zoo\tZ UW1\nnun\tn ah1 n\n")
    model = kaldi_dt.load(ARCHIVE, lexicon=tmp_path / "d", language="en")
    words = model.align(TINY / "wav/trf2-00.wav", "9, [cough] sun; mun! MINE nun").words
    assert [word.word for word in words] == ["nine", "sun", "mun", "mine", "nun"]
    assert [[phone.phone for phone in words[n].phones] for n in (2, 4)] == [["M", "AH", "N"], ["N", "AH", "N"]]
    assert not model.lexicon.lists("zoo")


def test_transcribing_with_words_a_text_and_an_extended_model(command, tmp_path):
    said = text_table("data/train/text")["trf2-00"]
    (tmp_path / "text").write_text(f"{' '.join(said)}\n" * 5 + "my fun\n")
    (tmp_path / "words").write_text("\n".join(said))
    kaldi_dt.extend_model(ARCHIVE, tmp_path / "whole.zip", lexicon=DICTIONARY, text=tmp_path / "text")
    for arguments in (
        ("--lexicon", DICTIONARY, "--lm", tmp_path / "text", ARCHIVE),
        ("--lexicon", DICTIONARY, "--words", tmp_path / "words", ARCHIVE),
        (tmp_path / "whole.zip",),
    ):
        assert command("transcribe", *arguments, "wav/trf2-00.wav").out.upper().split()[1:] == said
    assert kaldi_dt.load(tmp_path / "whole.zip").lexicon.lists("five")


def test_a_long_recording(model):
    samples = soundfile.read(WAV, dtype="int16")[0]
    words = model.align(np.tile(samples, 48), "fun mine fun " * 48, 8000).words
    starts = np.array([word.start for word in words[::3]]) - np.arange(48) * len(samples) / 8000
    assert len(words) == 144 and np.ptp(starts) < 0.1


def test_a_folder_and_the_early_forms_of_the_description(model, unpacked):
    expected = model.align(WAV, "fun mine fun")
    assert kaldi_dt.load(unpacked, lexicon=DICTIONARY).align(WAV, "fun mine fun") == expected
    edit_meta(unpacked, without=["phone_mapping"])
    assert kaldi_dt.load(unpacked, lexicon=DICTIONARY).lang.phones == model.lang.phones
    (unpacked / "phones.txt").unlink()
    (unpacked / "meta.yaml").write_text(yaml.safe_dump(json.loads((unpacked / "meta.json").read_text())))
    assert features_of(model.package.acoustic_dir).fake_cmvn_dims == (13, 14)
    edit_meta(unpacked, without=["use_voicing"])  # MFA 2.0 normalised the pitch too.
    assert features_of(kaldi_dt.load(unpacked).package.acoustic_dir).fake_cmvn_dims == ()
    (unpacked / "meta.json").unlink()
    assert kaldi_dt.load(unpacked, lexicon=DICTIONARY).align(WAV, "fun mine fun") == expected


def test_an_early_model_without_a_table_has_phones_with_places(tmp_path):
    """Kaldi's tiny monophones have MFA's order of phones, if SIL stands for both of its silences."""
    names = (TINY / "data/local/dict/nonsilence_phones.txt").read_text().split()
    for name in ("final.mdl", "tree"):
        shutil.copy(TINY / "exp/mono" / name, tmp_path)
    (tmp_path / "meta.yaml").write_text(
        yaml.safe_dump(
            {
                "features": {"sample_frequency": 8000, "high_frequency": 0},
                "phones": names,
                "optional_silence_phone": "SIL",
                "oov_phone": "SIL",
            }
        )
    )
    model = kaldi_dt.load(tmp_path, lexicon="data/local/dict/lexicon.txt")
    theirs = kaldi_dt.load(TINY_MODEL).lang.phone_set
    assert model.lang.phone_set.names == theirs.names and (model.lang.phone_set.positions == theirs.positions).all()
    assert model.align(WAV, "fun mine fun").text == "FUN MINE FUN"


@pytest.mark.parametrize(
    ("features", "top", "mention"),
    [
        ({"type": "plp"}, {}, "key type"),
        ({"uses_voiced": True}, {}, "key uses_voiced"),
        ({"new_filter": 1}, {}, "key new_filter"),
        ({"sample_frequency": 8000}, {}, "key sample_frequency"),
        ({"frame_shift": "ten"}, {}, "key frame_shift"),
        ({"use_pitch": False}, {}, "91 values a frame"),
        ({"min_f0": 900}, {}, "--min-f0"),
        ({}, {"architecture": "nnet"}, "key architecture"),
        ({}, {"multilingual_ipa": True}, "key multilingual_ipa"),
        ({}, {"silence_probability": 2}, "key silence_probability"),
        ({}, {"phone_mapping": {"sil": 1, "spn": 2}}, "2 phones are not the 9"),
        ({}, {"oov_phone": "noise"}, "lacks the phone noise"),
    ],
)
def test_what_cannot_be_followed_is_refused_by_name(command, unpacked, features, top, mention):
    edit_meta(unpacked, features, **top)
    command("force-align --lexicon", DICTIONARY, unpacked, "data/test", unpacked / "out").refused("meta.json", mention)
    assert not (unpacked / "out").exists()


def test_missing_parts_and_wrong_dictionaries(command, unpacked, tmp_path):
    def align(lexicon=DICTIONARY):
        return command("force-align --lexicon", lexicon, unpacked, "data/test", tmp_path / "out")

    align("").refused("Give its dictionary with --lexicon")
    command("transcribe --lexicon", DICTIONARY, unpacked, WAV).refused("Give --lm or --words")
    (tmp_path / "ipa").write_text("fun\tf ɐ n\nmy\tm aj\n")
    align(tmp_path / "ipa").refused("ipa", "phones that the model lacks", "AH AY F")
    edit_meta(unpacked, language="japanese", dictionaries={"use_g2p": True})
    ended = align()
    assert ended.status == 0 and "use_g2p" in ended.out and "japanese" in ended.out
    (unpacked / "tree").write_bytes(b"\0B")
    align().refused(unpacked / "tree")
    (unpacked / "tree").unlink()
    align().refused("no tree", "not a G2P")


def test_yaml_runs_nothing(command, unpacked):
    (unpacked / "meta.json").unlink()
    (unpacked / "meta.yaml").write_text(f"features: !!python/object/apply:os.mkdir ['{unpacked}/ran']\n")
    command("transcribe", unpacked, WAV).refused("meta.yaml", "plain data")
    assert not (unpacked / "ran").exists()


@pytest.mark.parametrize(
    "more",
    [
        "",
        "a\tAH\na\t0.5\tAH\n",
        "a(2)\tEY\n",
        "a\tAH # rare\n",
        "# A B\n",
        "a b\tAH\n",
        "a\t/AH/\n",
        "a\t1\tAH\n",
        "a\t0.5\t0.1\tAH\n",
        "a\tAH  B\n",
        "\n\na\tAH\r\n",
    ],
)
def test_the_quick_reader_of_lexicons_agrees_with_the_careful_one(tmp_path, more):
    Path(tmp_path / "d").write_text(DICTIONARY.read_text() + more)
    assert quickly_read_lexicon(tmp_path / "d").pronunciations == read_lexicon(tmp_path / "d").pronunciations
