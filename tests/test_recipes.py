"""Each recipe from audio to RESULTS, on the tiny corpus laid out as that recipe expects."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
from scipy.signal import resample_poly

from tests.recipe_runs import run_serving_stages
from tests.tiny import ROOT, TINY, TINY_MODEL, copy_recipes, shrink_models, text_table

TEXT = text_table(TINY / "data/train/text") | text_table(TINY / "data/test/text")
LEXICON = text_table(TINY / "data/local/dict/lexicon.txt")


@pytest.fixture
def run(tmp_path, monkeypatch, command):
    """Runs a copy of a recipe, from elsewhere, on a machine whose apt-get finds nothing.

    With `in_process=False` each stage is a process of its own, as it is for a user.
    """
    root = tmp_path / "a checkout"
    copy_recipes(root / "egs")
    for script in ("an4/s5/run.sh", "common/phone_task.sh"):
        shrink_models(root / "egs" / script)
    (root / "tests").symlink_to(ROOT / "tests")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/apt-get").write_text("#!/bin/sh\nexit 100\n")
    (tmp_path / "bin/apt-get").chmod(0o755)
    path = os.pathsep.join([str(tmp_path / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
    monkeypatch.setenv("PATH", path)
    monkeypatch.chdir(tmp_path)

    def call(recipe, *options, in_process=True):
        folder = root / "egs" / recipe / "s5"
        words = [folder / "run.sh", *options]
        shipped = {path: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name != "RESULTS"}
        if in_process:
            done = run_serving_stages(words, command)
        else:
            done = subprocess.run(words, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert all(path.read_bytes() == before for path, before in shipped.items())
        results = (folder / "RESULTS").read_text()
        assert done.stdout.endswith(results)
        rows = results.partition("change\n")[2].rpartition("change\n")[2].partition("\n\n")[0].splitlines()
        return (
            folder,
            {row.split()[0]: float(row.replace(" - ", " ").split()[1]) for row in rows},
            done.stdout + done.stderr,
        )

    return call


def write_audio(key, path, file_format, rate=16000):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(
        path,
        resample_poly(soundfile.read(TINY / f"wav/{key}.wav")[0], rate, 8000) / 2,
        rate,
        format=file_format,
    )


def edit_distance(reference, hypothesis):
    row = list(range(len(hypothesis) + 1))
    for count, word in enumerate(reference, 1):
        above, row = row, [count]
        for column, other in enumerate(hypothesis):
            row.append(min(above[column] + (word != other), above[column + 1] + 1, row[-1] + 1))
    return row[-1]


def lowest_dev_error(folder, system):
    """The phone error in % of the best weight's hypotheses, counted here from the corpus's own transcripts."""
    references = {}
    for key in list(text_table(TINY / "data/test/text"))[0::2]:
        references[key] = [phone for word in TEXT[key] for phone in LEXICON[word]]
    counts = []
    for path in (folder / "exp" / system).glob("decode_dev/scoring_kaldi/penalty_*/*.txt"):
        hypotheses = text_table(path)
        counts.append(sum(edit_distance(phones, hypotheses[key]) for key, phones in references.items()))
    return 100 * min(counts) / sum(map(len, references.values()))


def test_the_first_command_falls_back_to_the_tiny_corpus(run):
    folder, errors, output = run("msu_ru", "--methods", "all")
    assert "packages.debian.org/festvox-ru" in output and (folder / "RESULTS").read_text().startswith(
        "NOT THE RUSSIAN CORPUS"
    )
    methods = "best bmmi chain gdt mce mmi mpe pmce schmm schmm_pmce tpc wtree".split()
    has_torch = importlib.util.find_spec("torch") is not None
    methods += ["nnet", "nnet_pmce"] if has_torch else []
    assert {"mono", "tri1", *(f"tri1_{name}" for name in methods), "crf", "crf_box", "crf_vfr"} <= errors.keys()
    assert "tri1_wtree:classify" in errors
    for system in ("mono", "tri1", *(f"tri1_{name}" for name in methods)):
        assert errors[system] == pytest.approx(lowest_dev_error(folder, system), abs=0.005), system
        # Dev has 52 phones, and 10 points is two standard errors there: more than that is real harm.
        assert errors[system] < errors["tri1"] + 10, system
    page = (folder / "exp/report.html").read_text()
    for caption in ("objective", "feature weights", "threshold", "nodes", "guarantee", "spectrogram"):
        assert re.search(f"<figcaption>[^<]*{caption}", page), caption
    assert bool(re.search("<figcaption>[^<]*held-out speech", page)) == has_torch


def test_timit(run):
    timit_phones = {"AH": "ax-h", "AY": "ay", "F": "f", "M": "em", "N": "n", "S": "zh", "V": "v"}
    speakers = {"tr": "TRAIN/DR1/{}", "te": "test/dr2/{}"}
    for number, (key, words) in enumerate(TEXT.items()):
        speaker = key[:4].upper() if key.startswith("tr") else ("faks0", "mdab0", "mxyz0")[number % 3]
        case = str.upper if key.startswith("tr") else str.lower
        stem = Path("timit", speakers[key[:2]].format(speaker), case(f"{'sa' if number < 2 else 'sx'}{number}"))
        write_audio(key, stem.with_suffix(case(".wav")), "NIST")
        phones = [
            "h#",
            "q",
            *(phone for word in words for phone in [*map(timit_phones.get, LEXICON[word]), "pau"]),
        ]
        stem.with_suffix(case(".phn")).write_text("".join(f"0 0 {phone}\n" for phone in phones))
    folder, errors, output = run("timit", "--corpus", "timit")
    assert [len(text_table(folder / "data" / part / "text")) for part in ("train", "dev", "test")] == [
        46,
        4,
        4,
    ]
    assert sorted(text_table(folder / "data/local/dict/lexicon.txt")) == [
        "ax",
        "ay",
        "f",
        "m",
        "n",
        "sil",
        "v",
        "zh",
    ]
    scored = (folder / "exp/tri1_pmce/decode_test/scoring_kaldi/test_filt.txt").read_text().split()
    assert "ah" in scored and "ax" not in scored and "NOT THE STANDARD SETS" in output
    assert list(errors) == ["mono", "tri1", "tri1_pmce", "tri3", "tri3_pmce"]


def test_libri_phones_takes_its_references_from_an_alignment_and_makes_a_papers_table(run):
    shutil.copytree(TINY, "words", ignore=shutil.ignore_patterns("exp", "expected", "tables"))
    shutil.copytree("words/data/test", "words/data/dev")
    Path("words/data/train/text").write_text(
        Path("words/data/train/text").read_text().replace("NINE SUN FINE", "NINE 5 FINE")
    )
    shutil.copy(TINY / "conf/mfcc.conf", "a checkout/egs/libri_phones/s5/conf")
    options = ("--corpus", "words", "--model", TINY_MODEL, "--papers", "weight-tree")
    folder, errors, _ = run("libri_phones", *options)
    text = text_table(folder / "data/train/text")
    assert "trf2-00" not in text and len(text) == 47 and text_table(folder / "data/heard/text").items() < text.items()
    assert [phone for phone in text["trf2-01"] if phone != "sil"] == "n ay n s ah n n ay n".split()
    assert {"mono16_wtree_paper:classify", "mono16_wtree_paper:classify:heard"} < errors.keys()
    assert "mono16_wtree_paper by threshold" in (folder / "RESULTS").read_text()
    assert "tri1" not in errors and "forced alignment" in (folder / "RESULTS").read_text()


def test_timit_as_nltk_lays_out_its_sample(run, tmp_path):
    for speaker in ("dr1-fvmh0", "dr3-madc0", "dr5-mbgt0", "dr7-fblv0"):
        for sentence in ("sa1", "sx6"):
            write_audio("tef1-00", Path("sample", speaker, f"{sentence}.wav"), "NIST")
            Path("sample", speaker, f"{sentence}.phn").write_text("0 2200 h#\n2200 2715 bcl\n2715 3676 q\n")
    folder = tmp_path / "a checkout/egs/timit/s5"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "egs/common")])}
    subprocess.run([sys.executable, "local/prepare_data.py", tmp_path / "sample"], cwd=folder, env=environment)
    speakers = {"train": ["fblv0", "fvmh0"], "dev": ["madc0"], "test": ["mbgt0"]}
    for part, names in speakers.items():
        assert text_table(folder / "data" / part / "text") == {f"{name}-sx6": ["sil", "vcl"] for name in names}


def test_a_users_own_folder_with_letters_for_phones(run):
    for number, (key, words) in enumerate(TEXT.items()):
        audio = Path("my audio", key[:4], f"take {number}.flac" if number % 2 else f"{key}.wav")
        write_audio(key, audio, audio.suffix[1:], rate=22050 if number % 2 else 8000)
        if number % 2:
            audio.with_suffix(".txt").write_text(" ".join(words) + "\r\n", encoding="utf-16")
    Path("my audio/text").write_text("".join(f"{key} {' '.join(words)}\n" for key, words in list(TEXT.items())[1:]))
    with pytest.raises(AssertionError, match="30 of its 89 transcribed parts are left out"):
        run("custom", "--corpus=my audio")
    folder, errors, output = run("custom", "--corpus=my audio", "--min-success=0.6", in_process=False)
    assert "trf2-00.wav" in (folder / "data/all/left_out.txt").read_text() and "Left out" in output
    assert list(errors) == ["mono", "tri1", "tri1_pmce"]
    train, dev = (text_table(folder / "data" / part / "text") for part in ("train", "dev"))
    assert len(train) + len(dev) == len(train | dev) == 59 and 5 <= len(dev) <= 8
    assert text_table(folder / "data/local/dict/lexicon.txt")["SUN"] == ["s", "u", "n"]


def test_an4_and_its_manifests_in_the_custom_recipe(run):
    pytest.importorskip("lhotse")
    Path("an4/etc").mkdir(parents=True)
    shutil.copyfile(TINY / "data/local/dict/lexicon.txt", "an4/etc/an4.dic")
    for part in ("train", "test"):
        names = {key: f"an{key[5:]}-m{key[1:4]}-b" for key in TEXT if key[:2] == part[:2]}
        for key, name in names.items():
            write_audio(key, Path(f"an4/wav/x/{name}.wav"), "WAV")
        Path(f"an4/etc/an4_{part}.fileids").write_text("".join(f"x/{name}\n" for name in names.values()))
        Path(f"an4/etc/an4_{part}.transcription").write_text(
            "".join(f"<s> {' '.join(TEXT[k])} </s> ({n})\n" for k, n in names.items())
        )
    folder, errors, _ = run("an4", "--corpus", "an4")
    assert list(errors) == ["mono", "tri1", "tri2", "tri2_pmce", "tri3", "tri3_pmce"]
    assert len(text_table(folder / "data/dev/spk2utt")) == 1
    manifests = [folder / f"data/local/manifests/{kind}_train.jsonl.gz" for kind in ("recordings", "supervisions")]
    entries = [f"{word}\t1.0\t0.14\t1.0\t1.0\t{' '.join(phones)}" for word, phones in LEXICON.items()]
    Path("mfa.dict").write_text("\n".join([";;; A header", *entries, "MY(2)\t0.5\t0.1\t1.0\t1.0\tM AH # reduced"]))
    folder, errors, _ = run(
        "custom", "--recordings", manifests[0], "--supervisions", manifests[1], "--lexicon", "mfa.dict"
    )
    assert "MY 0.5 M AH\n" in (folder / "data/local/dict/lexiconp.txt").read_text()
    assert (folder / "data/local/dict/nonsilence_phones.txt").read_text().split() == "AH AY F M N S V".split()
    assert "tri1_pmce" in errors and text_table(folder / "data/local/dict/lexicon.txt")["SUN"] == [
        "S",
        "AH",
        "N",
    ]


def test_what_a_recipe_writes_is_not_tracked():
    ignored = (ROOT / ".gitignore").read_text().split()
    assert {f"/egs/*/s5/{name}" for name in ("RESULTS", "data/", "exp/", "downloads/")} <= set(ignored)
