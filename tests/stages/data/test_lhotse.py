import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt
from tests.tiny import TINY, text_table

lhotse = pytest.importorskip("lhotse")
CONF = TINY / "conf/mfcc.conf"


@pytest.fixture
def manifests(tmp_path, monkeypatch):
    """FLAC, SPHERE and stereo, with what real manifests have: no text, no speaker, spaces, a lost recording."""
    monkeypatch.chdir(tmp_path)
    audio = soundfile.read(TINY / "wav/trf2-00.wav", dtype="int16")[0]
    soundfile.write("a.flac", audio, 8000)
    soundfile.write("b.sph", audio, 8000, format="NIST")
    soundfile.write("c.wav", np.column_stack([0 * audio, audio]), 8000)
    length, segment = len(audio) / 8000, lhotse.SupervisionSegment
    sphere = lhotse.Recording("b", [lhotse.AudioSource("file", [0], "b.sph")], 8000, len(audio), length)
    recordings = lhotse.RecordingSet.from_recordings([*map(lhotse.Recording.from_file, ["a.flac", "c.wav"]), sphere])
    supervisions = [
        segment("a 1", "a", 0, length, text="NINE\nSUN  FINE", speaker="zoe"),
        segment("u2", "b", 0, length + 0.01, speaker="al"),
        segment("../u3", "c", 0, length, channel=1, text="MY", speaker="al"),
        segment("u4", "a", 0.5, 0.5, text="SUN"),
        segment("u5", "lost", 0, 1, text="MY"),
    ]
    recordings.to_file("r.jsonl.gz")
    lhotse.SupervisionSet.from_segments(supervisions).to_file("s.jsonl.gz")
    return recordings, lhotse.SupervisionSet.from_segments(supervisions[::3])


@pytest.mark.parametrize("only_wav", [False, True])
def test_import_gives_a_complete_data_dir(manifests, only_wav):
    assert kaldi_dt.import_lhotse("r.jsonl.gz", "s.jsonl.gz", "data", only_wav=only_wav)["skipped_utterances"] == {
        "u5": "no recording"
    }
    assert text_table("data/text") == {
        "al-../u3": ["MY"],
        "al-u2": [],
        "u4-u4": ["SUN"],
        "zoe-a_1": ["NINE", "SUN", "FINE"],
    }
    assert text_table("data/spk2utt") == {"al": ["al-../u3", "al-u2"], "u4": ["u4-u4"], "zoe": ["zoe-a_1"]}
    files = [Path(path) for (path,) in text_table("data/wav.scp").values()]
    assert all(path.is_file() for path in files) and ({path.suffix for path in files} == {".wav"}) == only_wav
    kaldi_dt.make_mfcc("data", mfcc_config=CONF, compress=False)
    ours, theirs = (
        dict(kaldi_dt.read_features("data/feats.scp")),
        dict(kaldi_dt.read_features(TINY / "expected/mfcc.ark"))["trf2-00"],
    )
    for key, expected in {
        "al-../u3": theirs,
        "al-u2": theirs,
        "zoe-a_1": theirs,
        "u4-u4": theirs[50:98],
    }.items():
        np.testing.assert_allclose(ours[key], expected, atol=5e-3)


def test_cuts_with_features(manifests):
    cuts = lhotse.CutSet.from_manifests(manifests[0].filter(lambda r: r.id == "a").to_eager(), manifests[1])
    cuts = cuts.compute_and_store_features(
        lhotse.Fbank(lhotse.FbankConfig(sampling_rate=8000, num_filters=20)),
        "stored",
        storage_type=lhotse.NumpyFilesWriter,
    )
    cuts.to_file("cuts.jsonl.gz")
    kaldi_dt.import_lhotse("cuts.jsonl.gz", "data")
    ours, whole = dict(kaldi_dt.read_features("data/feats.scp")), cuts[0].load_features()
    np.testing.assert_array_equal(ours["zoe-a_1"], whole)
    np.testing.assert_array_equal(ours["u4-u4"], whole[50:100])
    assert text_table("data/utt2num_frames") == {key: [str(len(feats))] for key, feats in ours.items()}
    assert len(dict(kaldi_dt.read_model_features("data", "."))) == 2


def test_cuts_whose_audio_is_computed(manifests):
    cuts = lhotse.CutSet.from_manifests(manifests[0].filter(lambda r: r.id == "a").to_eager(), manifests[1])
    cuts.perturb_volume(0.5).pad(duration=3, direction="left").to_file("cuts.jsonl.gz")
    kaldi_dt.import_lhotse("cuts.jsonl.gz", "data")
    (path,) = next(rest for key, rest in text_table("data/wav.scp").items() if "u4" in key)
    np.testing.assert_allclose(soundfile.read(path)[0], soundfile.read("a.flac")[0][4000:8000] / 2, atol=1e-4)


def test_manifests_in_the_wrong_order(manifests, command):
    command("import-lhotse s.jsonl.gz r.jsonl.gz data").refused("s.jsonl.gz", "not a RecordingSet")


def test_export_with_alignments_and_back(recipe):
    keys = list(text_table("data/train/text"))
    Path("data/train/segments").write_text("".join(f"{key} {key} 0 -1\n" for key in keys))
    Path("data/train/wav.scp").write_text(
        Path("data/train/wav.scp").read_text().replace("wav/trf2-01.wav", "cat wav/trf2-01.wav |")
    )
    kaldi_dt.export_lhotse("data/train", "exp/tri1_ali", "out")
    recordings, supervisions = (lhotse.load_manifest(f"out/{kind}.jsonl.gz") for kind in ("recordings", "supervisions"))
    lhotse.validate_recordings_and_supervisions(recordings, supervisions, read_data=True)
    lengths = text_table(TINY / "expected/ali_phones.txt")
    for each in supervisions:
        items = each.alignment["phone"]
        assert each.duration == recordings[each.id].duration == pytest.approx(items[-1].end)
        assert [round(100 * item.duration) for item in items[:-1]] == list(map(int, lengths[each.id][1::3]))[:-1]
    assert [item.symbol for item in supervisions["trf2-00"].alignment["phone"][:4]] == ["SIL", "N", "AY", "N"]
    kaldi_dt.import_lhotse("out/recordings.jsonl.gz", "out/supervisions.jsonl.gz", "back", no_pipes=False)
    assert all(
        text_table(f"back/{name}") == text_table(f"data/train/{name}") for name in ("text", "utt2spk", "spk2utt")
    )


def test_no_module_imports_lhotse_or_torch_by_itself():
    script = "import sys, kaldi_dt as k; [getattr(k, n) for n in k.__all__]; "
    script += "sys.exit(bool({'torch', 'lhotse'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_what_lhotse_would_run_or_let_pass(manifests, command):
    first = manifests[0][0]
    piped = lhotse.Recording(
        "a", [lhotse.AudioSource("command", [0], "touch ran; cat a.flac")], 8000, first.num_samples, first.duration
    )
    lhotse.RecordingSet.from_recordings([piped]).to_file("piped.jsonl")
    command("import-lhotse piped.jsonl s.jsonl.gz data").refused(
        "piped.jsonl", "key a", "touch ran", "--no-pipes false"
    )
    assert not Path("ran").exists()
    lhotse.RecordingSet([first, piped]).to_file("twice.jsonl")
    command("import-lhotse --no-pipes false twice.jsonl s.jsonl.gz data").refused("twice.jsonl", "two recordings")
    Path("empty.jsonl").touch()
    command("import-lhotse empty.jsonl s.jsonl.gz data").refused("empty.jsonl", "it is empty")


def cut_with(manifests, storage=None, source=None):
    """One cut as a dict, with these fields in its features or its audio source."""
    cut = lhotse.CutSet.from_manifests(manifests[0].filter(lambda r: r.id == "a").to_eager(), manifests[1])[0].to_dict()
    cut["recording"]["sources"][0] |= source or {}
    if storage:
        shape = {"type": "fbank", "num_frames": 152, "num_features": 2, "frame_shift": 0.01, "sampling_rate": 8000}
        cut["features"] = shape | {"start": 0, "duration": cut["duration"], "storage_key": "k"} | storage
    return cut


@pytest.mark.parametrize(
    "fields",
    [
        {"storage": {"storage_type": "kaldiio", "storage_path": "touch ran |"}},
        {"storage": {"storage_type": "kaldiio", "storage_path": "commands.scp"}},
        {"storage": {"storage_type": "numpy_files", "storage_path": "pipe:touch ran;"}},
        {"storage": {"storage_type": "memory_raw", "storage_path": ""}},
        {"storage": {"storage_type": "of_a_later_lhotse", "storage_path": "a"}},
        {"source": {"source": "pipe:touch ran"}},
        {"source": {"source": "a;touch ran;.sph"}},
        {"source": {"source": "$(touch ran).OPUS"}},
        {"source": {"source": "file:///a.flac"}},
        {"source": {"type": "url", "source": "a.flac"}},
    ],
)
def test_no_pipes_allows_only_what_runs_nothing(manifests, command, fields):
    Path("commands.scp").write_text("k touch ran |\n")
    Path("cuts.jsonl").write_text(json.dumps(cut_with(manifests, **fields)))
    command("import-lhotse cuts.jsonl data").refused("cuts.jsonl", "--no-pipes")
    assert not Path("ran").exists()


def test_no_pipes_looks_into_transforms_and_passes_plain_manifests(manifests, command):
    cut = cut_with(manifests)
    np.save("k.npy", np.ones((152, 2), np.float32))
    stored = cut_with(manifests, {"storage_type": "numpy_files", "storage_path": ".", "storage_key": "k.npy"})
    Path("cuts.jsonl").write_text(json.dumps(stored))
    assert command("import-lhotse cuts.jsonl data").status == 0
    response = cut_with(manifests, source={"type": "command", "source": "touch ran; cat a.flac"})["recording"]
    cut["recording"]["transforms"] = [{"name": "ReverbWithImpulseResponse", "kwargs": {"rir": response}}]
    Path("cuts.jsonl").write_text(json.dumps(cut))
    command("import-lhotse cuts.jsonl data").refused("type command")
    assert not Path("ran").exists()


def test_doubtful_recordings_are_named_both_ways(manifests):
    Path("b.sph").write_bytes(Path("b.sph").read_bytes()[:-2000])
    both = lhotse.SupervisionSegment("both", "c", 0, 1, channel=[0, 1])
    lhotse.SupervisionSet.from_segments([both, lhotse.SupervisionSegment("cut", "b", 0, 1)]).to_file("s.jsonl")
    cut_short = {"shorter than its header says": ["b"]}
    first_channel = {"more than one channel": ["both"], "silent": ["both"]}
    assert kaldi_dt.import_lhotse("r.jsonl.gz", "s.jsonl", "data")["audio_findings"] == cut_short | first_channel
    assert kaldi_dt.import_lhotse("r.jsonl.gz", "s.jsonl", "data", channel=1)["audio_findings"] == cut_short
    np.testing.assert_array_equal(soundfile.read("data/wav/both.wav")[0], soundfile.read("a.flac")[0][:8000])

    Path("data/wav.scp").write_text("b b.sph\nboth c.wav\n")
    assert kaldi_dt.export_lhotse("data", "out")["audio_findings"] == cut_short | first_channel
    kaldi_dt.export_lhotse("data", "out", channel=1)
    assert lhotse.load_manifest("out/supervisions.jsonl.gz")["both"].channel == 1


def test_a_stereo_cuts_one_matrix_is_not_given_to_its_second_channel(tmp_path):
    speech = soundfile.read(TINY / "wav/tef1-00.wav")[0]
    soundfile.write(tmp_path / "call.wav", np.column_stack([speech, speech[::-1]]), 8000)
    recording = lhotse.Recording.from_file(tmp_path / "call.wav")
    sides = [lhotse.SupervisionSegment(f"u{n}", recording.id, 0, 1.3, n, text="FUN") for n in (0, 1)]
    cuts = lhotse.CutSet.from_manifests(lhotse.RecordingSet.from_recordings([recording]), lhotse.SupervisionSet(sides))
    fbank = lhotse.Fbank(lhotse.FbankConfig(sampling_rate=8000, num_mel_bins=23))
    cuts = cuts.compute_and_store_features(fbank, tmp_path / "f", storage_type=lhotse.NumpyFilesWriter)
    cuts.to_file(tmp_path / "cuts.jsonl")
    results = kaldi_dt.import_lhotse(tmp_path / "cuts.jsonl", tmp_path / "data")
    assert results["skipped_utterances"] == {"u1": "no features of its own channel"}
