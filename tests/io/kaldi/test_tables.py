import gzip
import os
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest

import kaldi_dt
from kaldi_dt import InputError, read_features, write_features


def kaldi_reads(rspecifier):
    """Kaldi's own table code."""
    with kaldi_native_io.SequentialFloatMatrixReader(rspecifier) as reader:
        return {key: matrix.copy() for key, matrix in reader}


def assert_equal_tables(ours, theirs):
    ours = dict(ours)
    assert list(ours) == list(theirs) != []
    for key in ours:
        np.testing.assert_array_equal(ours[key], theirs[key])


@pytest.mark.parametrize("form", ["cm", "cm2", "cm3"])
@pytest.mark.parametrize("pattern", ["ark:{}", "ark:cat {}|"])
def test_compressed_matrices_are_bit_exact(form, pattern):
    assert_equal_tables(
        read_features(pattern.format(f"tables/{form}.ark")), kaldi_reads(f"ark:tables/{form}_expected.ark")
    )


@pytest.mark.parametrize(
    "rspecifier",
    [
        "ark:tables/plain.ark",
        "ark,s,cs,o:tables/plain.ark",
        "p,scp:tables/plain.scp",
        "scp:cat tables/plain.scp |",
        "ark:gzip -c tables/plain.ark | gunzip |",
        "tables/plain.scp",
        Path("tables/plain.ark"),
    ],
)
def test_every_way_to_name_a_table(rspecifier):
    assert_equal_tables(read_features(rspecifier), kaldi_reads("ark:tables/plain.ark"))


def test_text_archive():
    assert_equal_tables(read_features("ark,t:tables/text.ark"), kaldi_reads("ark:tables/text.ark"))


def test_ranges_include_both_ends():
    assert_equal_tables(read_features("scp:tables/ranges.scp"), kaldi_reads("ark:tables/ranges_expected.ark"))


@pytest.mark.parametrize("selection", ["[5:2]", "[0:9000]", "[:,0:13]", "[a:b]", "[0:1,0:1,0:1]"])
def test_bad_range(tmp_path, selection):
    (tmp_path / "a.scp").write_text(f"u tables/plain.ark:8{selection}\n")
    with pytest.raises(InputError, match="key u: the range"):
        list(read_features(tmp_path / "a.scp"))


def test_script_entries_without_offsets(tmp_path):
    matrix = np.arange(6, dtype=np.float32).reshape(3, 2)
    kaldi_dt.write_matrix(tmp_path / "a b.mat", matrix)
    kaldi_dt.write_matrix(tmp_path / "c.mat.gz", matrix, binary=False)
    (tmp_path / "a.scp").write_text(
        f"a {tmp_path}/a b.mat\nb gunzip -c {tmp_path}/c.mat.gz |\nc {tmp_path}/c.mat.gz[1:2]\n"
    )
    assert_equal_tables(read_features(tmp_path / "a.scp"), {"a": matrix, "b": matrix, "c": matrix[1:]})


def test_writing_gives_kaldis_bytes_and_offsets(tmp_path):
    write_features(f"ark,scp:{tmp_path}/a.ark,{tmp_path}/a.scp", read_features("ark:tables/plain.ark"))
    assert (tmp_path / "a.ark").read_bytes() == Path("tables/plain.ark").read_bytes()
    assert (tmp_path / "a.scp").read_text().replace(f"{tmp_path}/a", "tables/plain") == Path(
        "tables/plain.scp"
    ).read_text()


@pytest.mark.parametrize("form", ["CM", "CM2", "CM3"])
def test_compressed_writing(tmp_path, form):
    plain = dict(read_features("ark:tables/plain.ark"))
    write_features(tmp_path / "a.ark", plain, compress=form)
    assert f"\0B{form} ".encode() in (tmp_path / "a.ark").read_bytes()[:20]
    for key, matrix in kaldi_reads(f"ark:{tmp_path}/a.ark").items():
        assert np.abs(matrix - plain[key]).max() < np.ptp(plain[key]) / 100


@pytest.mark.parametrize(
    ("wspecifier", "rspecifier"),
    [
        ("ark:{}/a", "ark:{}/a"),
        ("ark,t:{}/a", "ark:{}/a"),
        ("ark:{}/a.gz", "ark:gunzip -c {}/a.gz|"),
        ("ark:|gzip -c > {}/a.gz", "ark:{}/a.gz"),
        ("ark,scp,t:{0}/a,{0}/b", "scp:{}/b"),
    ],
)
def test_random_objects_survive(tmp_path, wspecifier, rspecifier):
    random, keys = np.random.default_rng(0), ["a", "ключ", "b-1", "z"]
    out, back = wspecifier.format(tmp_path), rspecifier.format(tmp_path)
    matrices = {
        key: (random.normal(size=(n, 3 * (n > 0))) * 10.0 ** random.integers(-9, 9)).astype("f4")
        for n, key in enumerate(keys)
    }
    write_features(out, matrices)
    assert_equal_tables(read_features(back), matrices)
    assert_equal_tables(kaldi_reads(back if "a.gz" not in back else f"ark:gunzip -c {tmp_path}/a.gz|"), matrices)
    vectors = {key: random.normal(size=n).astype("f4") for n, key in enumerate(keys)}
    kaldi_dt.write_vectors(out, vectors)
    assert_equal_tables(kaldi_dt.read_vectors(back), vectors)
    alignments = {key: random.integers(-5, 2**31, n) for n, key in enumerate(keys)}
    kaldi_dt.write_alignments(out, alignments)
    assert_equal_tables(kaldi_dt.read_alignments(back), alignments)
    posteriors = {key: [[(i, -0.25 * t) for i in range(t)] for t in range(n)] for n, key in enumerate(keys)}
    kaldi_dt.write_posteriors(out, posteriors)
    assert dict(kaldi_dt.read_posteriors(back)) == posteriors


def test_doubles_stay_doubles(tmp_path):
    stats = dict(read_features("scp:data/train/cmvn.scp"))
    assert {matrix.dtype.name for matrix in stats.values()} == {"float64"}
    write_features(tmp_path / "a.ark", stats)
    assert (tmp_path / "a.ark").read_bytes() == Path("mfcc/cmvn_train.ark").read_bytes()


def test_posteriors_keep_kaldis_bytes(tmp_path):
    kaldi_dt.write_posteriors(tmp_path / "a", kaldi_dt.read_posteriors("expected/post_mpe.gz"))
    assert (tmp_path / "a").read_bytes() == gzip.decompress(Path("expected/post_mpe.gz").read_bytes())


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
def test_alignments_have_kaldis_bytes(tmp_path, tri1, flags):
    kaldi_dt.write_alignments(f"{flags}:{tmp_path}/ours", tri1.alignments)
    with kaldi_native_io.Int32VectorWriter(f"{flags}:{tmp_path}/theirs") as writer:
        for key, alignment in tri1.alignments.items():
            writer.write(key, alignment.tolist())
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()


def test_standard_streams_and_a_quiet_import():
    script = (
        "import os, kaldi_dt as k; before = dict(os.environ); "
        "k.write_features('ark:-', k.read_features('ark:-')); assert dict(os.environ) == before"
    )
    plain = Path("tables/plain.ark").read_bytes()
    environment = {name: value for name, value in os.environ.items() if name != "KALDI_ROOT"}
    done = subprocess.run([sys.executable, "-c", script], input=plain, capture_output=True, env=environment)
    assert (done.returncode, done.stderr, done.stdout) == (0, b"", plain)


def test_permissive_reading_skips_what_is_missing(tmp_path):
    (tmp_path / "a.scp").write_text("a nowhere.ark:8\nb tables/plain.ark:8\n")
    with pytest.warns(UserWarning, match="nowhere.ark"):
        assert [key for key, _ in read_features(f"scp,p:{tmp_path}/a.scp")] == ["b"]
    with pytest.raises(InputError, match="nowhere.ark: key a: cannot be opened"):
        list(read_features(f"scp:{tmp_path}/a.scp"))


@pytest.mark.parametrize(
    "command",
    ["cat tables/plain.ark; echo broke >&2; exit 3", "head -c 99 tables/plain.ark; echo broke >&2; exit 3"],
)
def test_a_pipe_that_dies(command):
    with pytest.raises(InputError, match=r"status 3 \(broke\)"):
        list(read_features(f"ark:{command} |"))


def test_an_output_pipe_that_dies():
    with pytest.raises(InputError, match="status 4"):
        write_features("ark:| cat >/dev/null; exit 4", {"a": np.ones((1, 1))})


@pytest.mark.parametrize("pattern", ["ark:{}", "ark:cat {}|"])
@pytest.mark.parametrize("body", [b"FM \4%b\4%b", b"CM \0\0\0\0\0\0\0\0%b%b", b"CM2 \0\0\0\0\0\0\0\0%b%b"])
def test_a_huge_size_in_a_header_allocates_nothing(tmp_path, pattern, body):
    (tmp_path / "a").write_bytes(b"key \0B" + body % (struct.pack("<i", 2**30), struct.pack("<i", 2**10)) + bytes(99))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"key key: .*(is cut short|over the limit)"):
            list(read_features(pattern.format(tmp_path / "a")))
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.ark").write_text("old")
    with pytest.raises(InputError, match="one word"):
        write_features(tmp_path / "a.ark", {"good": np.ones((1, 1)), "not good": np.ones((1, 1))})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.ark", "old")]


def test_the_wrong_kind_of_object(tmp_path, tri1):
    kaldi_dt.write_alignments(tmp_path / "binary", tri1.alignments)
    for path in ("exp/tri1_ali/ali.1.gz", tmp_path / "binary"):
        with pytest.raises(InputError, match="such as alignments"):
            list(read_features(path))
    with pytest.raises(InputError, match="archive of matrices"):
        list(kaldi_dt.read_alignments("tables/plain.ark"))
    with pytest.raises(InputError, match="archive of matrices"):
        list(kaldi_dt.read_lattices("tables/plain.ark"))
