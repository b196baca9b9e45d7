"""The mini_librispeech recipe, on the tiny corpus laid out as LibriSpeech. A server on 127.0.0.1 stands for OpenSLR."""

import gzip
import hashlib
import http.server
import io
import os
import shutil
import subprocess
import sys
import tarfile
import threading
from pathlib import Path

import pytest
import soundfile
from scipy.signal import resample_poly

from kaldi_dt.io.dirs.results import read_results
from tests.recipe_runs import run_serving_stages
from tests.tiny import ROOT, TINY, copy_recipes, shrink_models, text_table

RECIPE = "egs/mini_librispeech/s5"
READERS = {"train": 19, "test": 1272}  # The number of each part's first reader.
SUBSETS = {"train": "train-clean-5", "test": "dev-clean-2"}
LEXICON = "librispeech-lexicon.txt"


def archive_of(part):
    files = {"LICENSE.TXT": b"licence"}
    speakers = list(text_table(TINY / "data" / part / "spk2utt"))
    for key, words in text_table(TINY / "data" / part / "text").items():
        speaker, number = key.split("-")
        reader = READERS[part] + 50 * speakers.index(speaker)
        name = f"{reader}-7-{int(number):04}"
        audio = io.BytesIO()
        soundfile.write(
            audio, resample_poly(soundfile.read(TINY / f"wav/{key}.wav")[0], 2, 1) / 2, 16000, format="FLAC"
        )
        files[f"{SUBSETS[part]}/{reader}/7/{name}.flac"] = audio.getvalue()
        transcripts = f"{SUBSETS[part]}/{reader}/7/{reader}-7.trans.txt"
        files[transcripts] = files.get(transcripts, b"") + f"{name} {' '.join(words)}\n".encode()
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz", compresslevel=1) as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(f"LibriSpeech/{name}")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


@pytest.fixture(scope="module")
def files():
    """What the server has, by address."""
    entries = (TINY / "data/local/dict/lexicon.txt").read_text().replace("AH", "AH1").replace("AY", "AY1")
    return {
        "31/train-clean-5.tar.gz": archive_of("train"),
        "31/dev-clean-2.tar.gz": archive_of("test"),
        f"11/{LEXICON}": f"{entries}MY  M AH0\nUNHEARD\tN AH0\n".encode(),
        "11/3-gram.pruned.3e-7.arpa.gz": gzip.compress((TINY / "data/local/lm.arpa").read_bytes()),
    }


class Handler(http.server.BaseHTTPRequestHandler):
    """Each of the server's `limits` is the number of bytes after which one answer breaks off."""

    def do_GET(self):
        data = self.server.files[self.path[1:]]
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if self.server.resumes else 0
        self.server.starts.append(start)
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(data) - start))
        self.end_headers()
        self.wfile.write(data[start:][: self.server.limits.pop(0) if self.server.limits else None])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(files, tmp_path, monkeypatch):
    """The server. The working directory is a copy of the recipe that knows no other address, and has its sums."""
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = dict(files)
        server.resumes = True
        server.limits = []
        server.starts = []
        server.url = f"http://127.0.0.1:{server.server_port}"
        copy_recipes(tmp_path / "egs")
        monkeypatch.chdir(tmp_path / RECIPE)
        script = Path("run.sh").read_text().replace("https://www.openslr.org/resources", server.url)
        assert "https:" not in script
        Path("run.sh").write_text(script)
        assert text_table("conf/downloads.txt").keys() == files.keys()
        lines = (f"{name} {len(data)} {hashlib.md5(data).hexdigest()}\n" for name, data in files.items())
        Path("conf/downloads.txt").write_text("".join(lines))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        monkeypatch.setenv("PYTHONPATH", str(ROOT / "egs/common"), prepend=os.pathsep)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def call(*command, status=0):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stdout + done.stderr


def download(server, *names, status=0):
    return call(sys.executable, "local/download.py", server.url, *names, status=status)


def test_from_the_downloads_to_a_criterion_on_the_adapted_system(server, command):
    shrink_models(Path("run.sh"))
    done = run_serving_stages(["./run.sh", "--methods", "mpe", "--max-ngrams", "30"], command)
    assert done.returncode == 0, done.stdout + done.stderr
    results = Path("RESULTS").read_text()
    rows = [line.split()[0] for line in results.splitlines()[-7:-2]]
    assert rows == ["system", "tri3", "tri3_mpe", "tri3:whole", "tri3_mpe:whole"]
    assert "train: 48 utterances of train-clean-5" in results and "pruned for the graph to 12 + 30" in results
    has_probabilities = Path("data/lang_test/L.fst").read_bytes() != Path("data/lang/L.fst").read_bytes()
    assert f"Pronunciation probabilities are {'used' if has_probabilities else 'not used'}" in results
    assert [list(text_table(f"data/{part}/spk2utt")) for part in ("dev", "test")] == [["1272"], ["1322"]]
    assert "AH0 AH1\n" in Path("data/local/dict/nonsilence_phones.txt").read_text()
    assert "UNHEARD" not in text_table("data/lang/words.txt")
    assert read_results(Path("exp/tri3_mpe/decode_test"))["options"]["transform_dir"] == "exp/tri3/decode_test"


@pytest.mark.parametrize(("resumes", "starts"), [(True, [0, 1000, 1000]), (False, [0, 0, 0])])
def test_a_download_that_broke_off_is_finished_by_the_next_run(server, resumes, starts):
    server.resumes = resumes
    server.limits = [1000, 0]
    assert "Run again to resume" in download(server, "dev-clean-2.tar.gz", status=1)
    assert not list(Path("downloads").glob("[!.]*"))
    download(server, "dev-clean-2.tar.gz", "dev-clean-2.tar.gz")
    assert server.starts == starts
    assert len(list(Path("downloads/LibriSpeech/dev-clean-2").rglob("*.flac"))) == 12


def test_a_file_with_the_wrong_sum_is_never_used_and_a_users_file_never_replaced(server):
    server.files[f"11/{LEXICON}"] = server.files[f"11/{LEXICON}"].lower()
    assert "wrong MD5 sum" in download(server, LEXICON, status=1)
    assert not list(Path("downloads").glob(f"*{LEXICON}*"))
    Path("downloads", LEXICON).write_text("mine")
    assert "Move it away" in download(server, LEXICON, status=1)
    assert Path("downloads", LEXICON).read_text() == "mine"


def test_a_split_of_lists_and_data_dirs_with_a_dict_dir(server):
    download(server, "train-clean-5.tar.gz", "dev-clean-2.tar.gz")
    shutil.copytree(TINY / "data/local/dict", "dict", ignore=shutil.ignore_patterns("lexiconp.txt"))
    Path("dict/lexicon.txt").write_text(Path("dict/lexicon.txt").read_text() + "<UNK> SIL\n")
    Path("split/train").mkdir(parents=True)
    Path("split/train/utt2spk").write_text("0019-7-0000 0019\n0119-7-0001 0119\n")
    Path("split/dev").write_text("lbi-69-7-0002\n")
    Path("split/test").write_text("1272-7-0000\n")
    command = [sys.executable, "local/prepare_data.py", "downloads/LibriSpeech", "dict", TINY / "data/local/lm.arpa"]
    command += ["--split", "split", "--max-words", "100", "--max-ngrams", "1000"]
    assert "pruned" not in call(*command)
    keys = [list(text_table(f"data/{part}/text")) for part in ("train", "dev", "test")]
    assert keys == [["0019-7-0000", "0119-7-0001"], ["0069-7-0002"], ["1272-7-0000"]]
    assert Path("data/local/dict/lexicon.txt").read_text() == Path("dict/lexicon.txt").read_text()
    Path("split/test").write_text("19-7-0000\n")
    assert "split/test:1: key 0019-7-0000: the utterance is already in train" in call(*command, status=1)
