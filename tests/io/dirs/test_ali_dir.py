from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt import InputError
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.model import write_transitions
from tests.tiny import text_table


def test_every_jobs_alignments_give_kaldis_pdfs():
    ali = AliDir("exp/tri1_ali", LangDir("data/lang"))
    assert [path.name for path in ali.archives] == ["ali.1.gz", "ali.2.gz"]
    pdfs = {key: ali.transitions.ids.pdf[ids].tolist() for path in ali.archives for key, ids in ali.read(path)}
    assert pdfs == {key: list(map(int, row)) for key, row in text_table("expected/ali_pdfs.txt").items()}


def test_the_transforms_are_the_directorys_own():
    assert AliDir("exp/mono_ali").transform_dir is None
    assert AliDir("exp/tri3_ali").transform_dir == Path("exp/tri3_ali")


def test_mixtures_are_not_needed(recipe, tri1):
    write_transitions("exp/tri1_ali/final.mdl", tri1.model.transitions)
    assert AliDir("exp/tri1_ali").transitions.num_ids == tri1.model.transitions.num_ids


@pytest.mark.parametrize(
    ("name", "attribute"),
    [("final.mdl", "transitions"), ("ali.1.gz", "archives"), ("ali.2.gz", "archives")],
)
def test_a_missing_file_is_named(recipe, name, attribute):
    Path("exp/tri1_ali", name).unlink()
    with pytest.raises(InputError, match=f"tri1_ali/{name}: there is no such file"):
        getattr(AliDir("exp/tri1_ali"), attribute)


def test_empty_alignments_are_left_out_and_wrong_ids_refused(tmp_path):
    ali = AliDir("exp/tri1_ali")
    kaldi_dt.write_alignments(tmp_path / "ali", {"empty": [], "good": [1], "bad": [ali.transitions.num_ids + 1]})
    entries = ali.read(tmp_path / "ali")
    assert next(entries)[0] == "good"
    with pytest.raises(InputError, match="ali: key bad: it has transition-id"):
        next(entries)


def test_another_models_alignments_are_refused():
    with pytest.raises(InputError, match="of another model"):
        list(AliDir("exp/tri1_ali").read(Path("exp/mono_ali/ali.1.gz")))


def test_another_lang_dir_is_refused(recipe):
    phones = Path("data/lang/phones.txt")
    phones.write_text(phones.read_text().replace("SIL ", "PAUSE "))
    with pytest.raises(InputError, match="the phones differ"):
        AliDir("exp/tri1_ali", LangDir("data/lang"))
