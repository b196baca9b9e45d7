"""Every public reader, given every other kind of sound file, says what the file holds."""

import itertools

import numpy as np
import pytest

import kaldi_dt
from tests.tiny import TINY

# For each reader, the files that it takes and the word that names them.
FILES = {
    "read_features": ("matrices", "tables/plain.ark tables/cm.ark tables/text.ark"),
    "read_vectors": ("vectors", "{made}/vectors.ark"),
    "read_alignments": ("integers", "exp/tri1_ali/ali.1.gz expected/ali_pdfs.txt"),
    "read_posteriors": ("posteriors", "expected/post_mpe.gz {made}/posteriors.txt"),
    "read_lattices": ("lattices", "exp/tri1_denlats/lat.1.gz expected/lat.txt.gz expected/lat_noncompact.gz"),
    "read_model": ("acoustic model", "exp/tri1/final.mdl expected/final.mdl.txt"),
    "read_tree": ("decision tree", "exp/tri1/tree expected/tree.txt"),
    "read_matrix": ("a matrix", "exp/tri2/final.mat"),
    "read_accumulators": ("accumulators", "expected/mmi_den.acc"),
}
OTHER_FILES = {
    "wav/trf2-00.wav": "audio",
    "data/lang/L.fst": "an FST",
    "data/lang/topo": "topology",
    "data/local/lm.arpa": "ARPA",
    "data/train/text": "words",
    "../formats/crf.v1.npz": "npz",
    "../formats/results.v1.json": "JSON",
    "{made}/script": "script file",
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    kaldi_dt.write_vectors(folder / "vectors.ark", {"a": np.ones(3)})
    kaldi_dt.write_posteriors(f"ark,t:{folder}/posteriors.txt", {"a": [[(1, 0.5)], [(2, 1.0)]]})
    (folder / "script").write_text((TINY / "data/train/feats.scp").read_text())
    return folder


def read(reader, name):
    found = getattr(kaldi_dt, reader)(name)
    return next(found) if hasattr(found, "__next__") else found


@pytest.mark.parametrize("reader", FILES)
def test_a_reader_takes_its_own_files_and_names_all_others(reader, made):
    for name in FILES[reader][1].split():
        read(reader, name.format(made=made))
    others = {name: word for other, (word, names) in FILES.items() if other != reader for name in names.split()}
    for name, word in (others | OTHER_FILES).items():
        with pytest.raises(kaldi_dt.InputError) as raised:
            read(reader, name.format(made=made))
        assert word in raised.value.cause.partition(", not ")[0], name
        assert raised.value.file == name.format(made=made)


@pytest.mark.parametrize(
    ("written", "reader"), list(itertools.permutations(["alignments", "posteriors", "vectors"], 2))
)
def test_so_does_a_script_file_of_another_kind(tmp_path, written, reader):
    value = {"alignments": [3, 1], "posteriors": [[(1, 0.5)], [(2, 1.0)]], "vectors": [0.5]}[written]
    getattr(kaldi_dt, f"write_{written}")(f"ark,scp:{tmp_path}/a.ark,{tmp_path}/a.scp", {"a": value})
    with pytest.raises(kaldi_dt.InputError, match=f"archive of [^:]*{written}.*, not of {reader}"):
        read(f"read_{reader}", tmp_path / "a.scp")


@pytest.mark.parametrize(
    ("offset", "cause"), [("", "by its offset"), (":3", "no object begins"), (":99999999", "past its end")]
)
def test_a_script_file_with_a_wrong_offset(tmp_path, offset, cause):
    (tmp_path / "a.scp").write_text(f"a mfcc/raw_mfcc_train.1.ark{offset}\n")
    with pytest.raises(kaldi_dt.InputError, match=cause):
        read("read_features", tmp_path / "a.scp")


def test_an_archive_given_as_a_script_file():
    with pytest.raises(kaldi_dt.InputError, match="an archive of matrices"):
        read("read_features", "scp:tables/plain.ark")


@pytest.mark.parametrize("form", ["ark", "ark,t"])
@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("alignments", []),
        ("alignments", [0, 4]),
        ("posteriors", [[], []]),
        ("posteriors", [[(4, 1.0)]]),
        ("vectors", []),
    ],
)
def test_entries_that_could_be_of_another_kind_are_read(tmp_path, form, kind, value):
    getattr(kaldi_dt, f"write_{kind}")(f"{form}:{tmp_path}/a", {"1": value, "2": value})
    assert [list(found) for _, found in getattr(kaldi_dt, f"read_{kind}")(tmp_path / "a")] == [value, value]
