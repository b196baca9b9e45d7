from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.pmce.lattice_edits import lattice_edits
from kaldi_dt.stages.discriminative import train_pmce
from kaldi_dt.stages.discriminative.training_loop import Inputs
from tests.pmce.test_competitors import edits_of
from tests.tiny import dense, text_table
from tests.training.test_criteria import ListCorpus


def prepared(tri1, lattices=True, **options):
    criterion = train_pmce._method(
        Inputs("data/train", "data/lang", "exp/tri1_ali", None), train_pmce.TrainPmceOptions.build(options)
    ).criterion
    corpus = ListCorpus(tri1)
    corpus.rewrite(lambda utterance: utterance if lattices else utterance._replace(lattice=None), "")
    criterion.prepare(corpus, tri1.model.gmms)
    return criterion, corpus.utterances


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2", "tri3"])
@pytest.mark.parametrize("options", [{}, {"units": "phones"}, {"preset": "paper"}], ids=str)
@pytest.mark.parametrize("lattices", [True, False])
def test_the_loss_falls_and_the_directory_is_complete(tmp_path, system, options, lattices):
    results = kaldi_dt.train_pmce(
        "data/train",
        "data/lang",
        f"exp/{system}_ali",
        f"exp/{system}_denlats" if lattices else None,
        tmp_path,
        num_iters=2,
        **options,
    )
    first, second = results["iterations"]
    assert second["loss"] < first["loss"] and first["tokens"] > first["token_errors"]
    assert {path.name for path in Path(f"exp/{system}_mmi").iterdir()} <= {path.name for path in tmp_path.iterdir()}


def test_training_errors_fall(recipe):
    kaldi_dt.train_pmce("data/train", "data/lang", "exp/mono_ali", "exp/new")
    before, after = (
        kaldi_dt.decode("exp/mono/graph", "data/train", f"exp/{name}/d")["score"]["errors"] for name in ("mono", "new")
    )
    assert after < before


@pytest.mark.parametrize("lattices", [True, False])
def test_the_paper_has_one_substitution_for_each_phone(tri1, lattices):
    phones, found = text_table("expected/ali_phones.txt"), []
    for utterance in prepared(tri1, lattices, preset="paper")[1]:
        edits = edits_of(utterance.prepared[1])
        assert all(end == first + 1 and len(new) == 1 for first, end, new in edits)
        assert len({first for first, _, _ in edits}) == len(edits)
        found.append(len(edits) / len(phones[utterance.key][::3]))
    assert np.mean(found) > 0.9  # The rest have no competitor with a likelihood that a double can hold.


def test_the_papers_competitor_is_the_lattices_where_that_has_one(tri1):
    phones, offered = LangDir("data/lang").phone_set, 0
    for utterance in prepared(tri1, preset="paper")[1]:
        segments, chosen = utterance.prepared
        edits = edits_of(lattice_edits(tri1.lattices[utterance.key], tri1.model.transitions.ids, segments, 0.1, 10))
        for first, end, new in edits_of(chosen):
            own = [e for e in edits if e[:2] == (first, end) and len(e[2]) == 1]
            if own := [e for e in own if phones.bases[e[2][0]] != phones.bases[segments.phones[first]]]:
                assert (first, end, new) in own
                offered += 1
    assert offered > 50


def test_the_papers_damping_is_equation_7(tri1):
    criterion, utterances = prepared(tri1, preset="paper")
    outcome = criterion(utterances[0], tri1.scores(utterances[0].key))
    # Occupancies sum to 1 on each frame, which leaves the sum of p(S) (p(S) + p(s1)) = p(S) over the tokens.
    each_frame = np.bincount(outcome.damping.frames, outcome.damping.weights) / 4
    np.testing.assert_allclose(each_frame, outcome.sums["tokens"] - outcome.sums["loss"], rtol=1e-3)


def test_posteriors_are_the_gradient_of_the_loss(tri1):
    criterion, utterances = prepared(tri1, units="phones")
    for utterance in utterances[:4]:
        loglikes = tri1.model.gmms.loglikes(utterance.feats)
        gradient = (
            -0.1
            * criterion.search.loss.slope
            / 4
            * dense(*criterion(utterance, dense_scores(loglikes)).posteriors, loglikes.shape)
        )
        step = 0.05 * gradient / np.abs(gradient).max()
        up, down = (criterion(utterance, dense_scores(loglikes + sign * step)).sums["loss"] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.05)


@pytest.mark.parametrize("units", ["phones", "words"])
def test_phones_scored_as_one_never_compete(tri1, tmp_path, units):
    (tmp_path / "map").write_text("M N\n")
    phones = LangDir("data/lang").phone_set

    def differing_only_in_nasals(**options):
        def spell(string):
            return "".join(phones.base_names[phones.bases[phone]] for phone in string).replace("M", "N")

        edits = [
            (u.prepared[0].phones[a:b], new)
            for u in prepared(tri1, units=units, **options)[1]
            for a, b, new in edits_of(u.prepared[1])
        ]
        return sum(spell(old) == spell(new) for old, new in edits)

    assert differing_only_in_nasals(phone_map=tmp_path / "map") == 0 < differing_only_in_nasals()


def test_a_phone_map_for_other_phones_is_refused(tmp_path, command):
    (tmp_path / "map").write_text("ao aa\n")
    command("train-pmce data/train data/lang exp/tri1_ali", tmp_path / "out", "--phone-map", tmp_path / "map").refused(
        "map", "none of the phones"
    )
