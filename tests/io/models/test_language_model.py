import mmap
import zipfile

import numpy as np
import pytest

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.arpa_writer import encode_arpa
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.zipped import open_zip
from kaldi_dt.io.models.language_model import read_language_model, write_language_model
from kaldi_dt.language.kneser_ney import model_of_sentences
from kaldi_dt.language.rescoring import LmRescorer
from tests.tiny import ROOT, lattices_in

VERSION_1 = ROOT / "tests/data/formats/language_model.v1.bin"
SENTENCES = [["MY", "SUN"], ["FINE", "MY", "FUN"], ["né"]]


@pytest.fixture
def costs_under():
    grammar, words = read_fst("data/lang_test/G.fst"), LangDir("data/lang_test").words
    lattice = next(iter(lattices_in("exp/tri1/decode_test").values()))

    def costs(model):
        ids = np.array([model.words.index(word) if word in model.words else -1 for word in words])
        return LmRescorer(grammar, model, ids)(lattice).graph_costs

    return costs


def is_mapped(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(getattr(array, "obj", array), mmap.mmap)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("compression", [None, zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_it_comes_back_mapped_and_rescores_alike(tmp_path, costs_under, order, compression):
    model, path = model_of_sentences(SENTENCES, order), tmp_path / "lm"
    write_language_model(path, model)
    if compression is not None:
        with zipfile.ZipFile(tmp_path / "model.zip", "w", compression) as archive:
            archive.write(path, "odd/lm1")  # Its arrays are not aligned.
        path = open_zip(tmp_path / "model.zip") / "odd/lm1"
    read = read_language_model(path)
    for array in (*read.joined()[:2], read.orders[-1].keys):
        assert is_mapped(array) == (compression != zipfile.ZIP_DEFLATED) and not array.flags.writeable
    assert encode_arpa(read) == encode_arpa(model)
    np.testing.assert_array_equal(costs_under(read), costs_under(model))


def test_version_1_is_read_and_a_later_one_refused(tmp_path):
    read, model = read_language_model(VERSION_1), model_of_sentences(SENTENCES, 3)
    assert read.words == model.words
    np.testing.assert_allclose(np.concatenate(read.joined()), np.concatenate(model.joined()), atol=1e-5)
    (tmp_path / "lm").write_bytes(VERSION_1.read_bytes().replace(b"grams\1", b"grams\2"))
    with pytest.raises(InputError, match="version 2"):
        read_language_model(tmp_path / "lm")


def test_damage_is_refused_or_gives_finite_costs(tmp_path, costs_under):
    sound = VERSION_1.read_bytes()
    for at in range(0, len(sound), 3):
        for damaged in (sound[:at], *(sound[:at] + byte * 2 + sound[at + 2 :] for byte in (b"\xff", b"\x7f"))):
            (tmp_path / "lm").unlink(missing_ok=True)
            (tmp_path / "lm").write_bytes(damaged)
            try:
                model = read_language_model(tmp_path / "lm")
            except InputError:
                continue
            assert np.isfinite(costs_under(model)).all() and encode_arpa(model)
