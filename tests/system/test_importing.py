import shutil
from pathlib import Path

import pytest

from kaldi_dt.io.dirs.results import write_results
from kaldi_dt.system.adaptation_files import Unknown
from kaldi_dt.system.system import adaptation_of

# The first line of log/acc.0.1.log, shortened.
KALDI_COMMAND = (
    '# gmm-rescore-lattice exp/a/0.mdl "ark:gunzip -c exp/b/lat.1.gz|" "ark,s,cs:apply-cmvn scp:feats.scp ark:- | '
    'transform-feats exp/c/final.mat ark:- ark:- |{}" ark:- | gmm-acc-stats2 exp/a/0.mdl\n'
)
FMLLR = " transform-feats --utt2spk=ark:data/train/split2/1/utt2spk ark,s,cs:exp/tri3_ali/trans.1 ark:- ark:- |"


def models_of(folder):
    return tuple(map(str, adaptation_of(Path(folder))[:2]))


def moved_away(name):
    return Path(shutil.copytree(f"exp/{name}", f"away/{name}"))


@pytest.mark.parametrize("name", ["mono", "mono_mmi", "tri1_mpe", "tri2", "tri2_ali", "tri2_mmi"])
def test_kaldis_unadapted_systems(name):
    assert adaptation_of(Path("exp", name)) is None


@pytest.mark.parametrize("keeps_its_start", [True, False])  # train_mmi.sh does, and train_mpe.sh does not.
def test_kaldis_discriminative_model_is_known_by_the_system_beside_it(recipe, keeps_its_start):
    if not keeps_its_start:
        Path("exp/tri3_mmi/0.mdl").unlink()
    assert models_of("exp/tri3_mmi") == ("exp/tri3/final.alimdl", "exp/tri3/final.mdl")


def test_a_copy_of_the_alignment_model_is_not_adapted(recipe):
    shutil.copytree("exp/tri3", "exp/si")
    Path("exp/si/final.alimdl").replace("exp/si/final.mdl")
    assert adaptation_of(Path("exp/si")) is None


def test_kaldis_log_decides(recipe):
    folder = moved_away("tri3_mmi")
    assert isinstance(adaptation_of(folder), Unknown)
    (folder / "log").mkdir()
    (folder / "log/acc.0.1.log").write_text(KALDI_COMMAND.format(""))
    assert adaptation_of(folder) is None
    (folder / "log/acc.0.1.log").write_text(KALDI_COMMAND.format(FMLLR))
    assert models_of(folder) == ("exp/tri3_ali/final.alimdl", "exp/tri3_ali/final.mdl")
    shutil.rmtree("exp/tri3_ali")
    assert models_of(folder) == ("away/tri3_mmi/0.mdl", "away/tri3_mmi/0.mdl")


def test_the_inputs_that_release_0_1_0_recorded_decide(recipe):
    folder = moved_away("tri2_mmi")
    write_results(folder, {"stage": "train-mmi", "inputs": {"ali": str(recipe / "exp/tri2_ali")}})
    assert adaptation_of(folder) is None
    shutil.copy("exp/tri3_ali/trans.1", "exp/tri2_ali")  # As align_fmllr.sh leaves it.
    assert models_of(folder) == ("away/tri2_mmi/0.mdl", "away/tri2_mmi/0.mdl")
    assert "exp/tri2_ali" in adaptation_of(Path("exp/tri2_mmi")).reason


def test_the_ml_model_of_an_earlier_system_is_passed_over(recipe):
    shutil.copy("exp/tri2/final.mdl", "exp/tri3/final.adaptmdl")
    assert models_of("exp/tri3") == ("exp/tri3/final.alimdl", "exp/tri3/final.mdl")
