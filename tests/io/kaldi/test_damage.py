"""Whatever happens to a file, reading it gives a value or an InputError."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.kaldi.fst import read_fst


def whole(reader):
    return lambda path: list(reader(path))


FILES = [
    ("exp/tri2/final.mdl", kaldi_dt.read_model),
    ("exp/tri2_mmi/1.mdl", kaldi_dt.read_model),
    ("exp/mono/tree", kaldi_dt.read_tree),
    ("exp/tri1/tree", kaldi_dt.read_tree),
    ("expected/tree.txt", kaldi_dt.read_tree),
    ("expected/mmi_den.acc", kaldi_dt.read_accumulators),
    ("exp/tri1/graph/HCLG.fst", read_fst),
    ("data/lang/L.fst", read_fst),
    ("tables/cm.ark", whole(kaldi_dt.read_features)),
    ("tables/plain.ark", whole(kaldi_dt.read_features)),
    ("tables/text.ark", whole(kaldi_dt.read_features)),
    ("exp/tri1_ali/ali.1.gz", whole(kaldi_dt.read_alignments)),
    ("expected/post_mpe.gz", whole(kaldi_dt.read_posteriors)),
    ("exp/tri1/decode_test/lat.1.gz", whole(kaldi_dt.read_lattices)),
    ("expected/lat_noncompact.gz", whole(kaldi_dt.read_lattices)),
]


def contents(path):
    return gzip.decompress(Path(path).read_bytes()) if path.endswith(".gz") else Path(path).read_bytes()


@pytest.mark.parametrize(("path", "read"), FILES)
def test_a_cut_file_is_refused(tmp_path, path, read):
    data = contents(path)
    for size in (20, 41, len(data) // 3 + 1, len(data) - 5):
        (tmp_path / "cut").write_bytes(data[:size])
        with pytest.raises(kaldi_dt.InputError, match="cut: "):
            read(tmp_path / "cut")


def test_a_cut_gzip_file_is_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(Path("exp/tri1_ali/ali.1.gz").read_bytes()[:-4])
    with pytest.raises(kaldi_dt.InputError, match="cut short"):
        list(kaldi_dt.read_alignments(tmp_path / "a.gz"))


@pytest.mark.parametrize(("path", "read"), FILES)
def test_changed_bytes_never_give_another_error(tmp_path, path, read):
    random, data, refused = np.random.default_rng(0), contents(path), 0
    for _ in range(60):
        changed = bytearray(data)
        changed[int(len(data) ** random.random())] = random.choice([0, 1, 32, 127, 128, 255])
        (tmp_path / "a").write_bytes(changed)
        try:
            read(tmp_path / "a")
        except kaldi_dt.InputError:
            refused += 1
    assert refused
