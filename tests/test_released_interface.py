"""What worked with release 0.1.0 goes on working. Later releases may add names, optional parameters and flags.

Only the public interface is imported here, and no wording of the help is pinned.
"""

import inspect
import json
import re
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt import lattice
from kaldi_dt.cli import run

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "interface-0.1.0.json").read_text())
MODULES = {"kaldi_dt": kaldi_dt, "kaldi_dt.lattice": lattice}
STAGES = RELEASED["stages"]
# What has been widened since: arguments that may now be left out, and defaults that now depend on the system.
NOW_OPTIONAL = {"train_mmi": ["denlats", "exp"], "train_mpe": ["denlats", "exp"]}
NOW_AUTO = {"train-pmce": {"--mean-loss": "auto"}}
# The former default gave labels that were partly circular.
CORRECTED = {
    "train-vfr": {"--first-pass": "separate"},
    "train-pmce": {"--num-iters": "4", "--tau": "20.0", "--damping-growth": "auto"},
}
# A default is one word, or a list of numbers or of Kaldi's options. An empty one leaves two spaces after the flag.
ROW = re.compile(r"(--[\w-]+) ?(\d+(?: \d+)+(?!\S)|--\S+(?: --\S+=\S+)*|\S*)(.*)")


def spelled(parameter):
    if parameter.kind == parameter.VAR_POSITIONAL:
        return f"*{parameter.name}"
    return parameter.name if parameter.default is parameter.empty else f"{parameter.name}={parameter.default!r}"


def help_of(stage, capsys):
    """The arguments in the usage line, and each flag's default and description."""
    assert run([stage, "--help"]) == 0
    text = capsys.readouterr().out
    usage = next(line for line in text.splitlines() if f"kaldi-dt {stage} " in line)
    rows = [ROW.match(re.sub(r"\n +", " ", row)) for row in re.findall(r"^  (--.*(?:\n   +.*)*)", text, re.MULTILINE)]
    return [word for word in usage.split() if "<" in word], {row[1]: (row[2], row[3]) for row in rows}


def missing_inputs(stage):
    """With these a stage that accepts its options goes on to an InputError, which is status 1, and does no work."""
    required = [word for word in STAGES[stage]["arguments"].split() if not word.startswith("[")]
    special = {"<num-leaves>": "10", "<tot-gauss>": "20", "<out.html>": "missing/out.html"}
    return [special.get(word, f"missing/{number}") for number, word in enumerate(required)]


@pytest.mark.parametrize(("module", "name"), [(module, name) for module in MODULES for name in RELEASED[module]])
def test_names_and_parameters(module, name):
    assert name in MODULES[module].__all__
    function, released = getattr(MODULES[module], name), RELEASED[module][name]
    if released is None:  # The constructor is a built-in one.
        return
    now = list(inspect.signature(function).parameters.values())
    kept, added = now[: len(released)], now[len(released) :]
    assert [each.name if each.name in NOW_OPTIONAL.get(name, ()) else spelled(each) for each in kept] == released
    assert all(each.kind in (each.POSITIONAL_OR_KEYWORD, each.VAR_POSITIONAL) for each in kept)
    assert all(each.default is not each.empty or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in added)


def test_errors():
    assert issubclass(kaldi_dt.UsageError, ValueError) and issubclass(kaldi_dt.InputError, Exception)


@pytest.mark.parametrize("stage", STAGES)
def test_arguments_flags_defaults_and_choices(stage, capsys):
    released, (arguments, rows) = STAGES[stage], help_of(stage, capsys)
    if stage.replace("-", "_") in NOW_OPTIONAL:
        arguments = [word.strip("[]") for word in arguments]
    assert arguments == released["arguments"].split()
    defaults = released["flags"] | NOW_AUTO.get(stage, {}) | CORRECTED.get(stage, {})
    assert {flag: rows[flag][0] for flag in defaults if flag in rows} == defaults
    for flag, choices in released.get("choices", {}).items():
        assert set(choices) <= set(re.findall(r"[\w-]+", " ".join(rows[flag]))), flag


@pytest.mark.parametrize("stage", STAGES)
def test_choices_presets_and_kaldis_flags_are_accepted(stage, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    released, inputs = STAGES[stage], missing_inputs(stage)
    lines = [[flag, choice] for flag, choices in released.get("choices", {}).items() for choice in choices]
    lines += [["--preset", name] for name in released.get("presets", [])]
    lines += [[flag, "1"] for flag in released.get("kaldi_only", [])]
    lines += [[flag] for flag in released.get("kaldi_switches", [])]
    for words in [[], *lines]:
        status, said = run([stage, *words, *inputs]), capsys.readouterr().err
        assert status == 1 and "internal error" not in said, (words, said)
    assert run([stage, "--no-such-flag", "1", *inputs]) == 2


@pytest.mark.parametrize("stage", STAGES)
def test_every_flag_is_a_keyword_too(stage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.config").touch()
    flags = STAGES[stage]["flags"] | dict.fromkeys(STAGES[stage].get("kaldi_only", []), "1")
    keywords = {flag[2:].replace("-", "_"): value for flag, value in flags.items() if flag != "--verbose"}
    with pytest.raises(kaldi_dt.InputError):
        getattr(kaldi_dt, stage.replace("-", "_"))(*missing_inputs(stage), **keywords | {"config": "empty.config"})


@pytest.fixture
def objects(monkeypatch):
    """Those of docs/python.md, by the names that they have there."""
    monkeypatch.chdir(DATA / "tiny")
    model = kaldi_dt.read_model("exp/tri1_ali/final.mdl")
    key, lat = next(iter(kaldi_dt.read_lattices("exp/tri1_denlats/lat.1.gz")))
    return {
        "model": model,
        "tree": kaldi_dt.read_tree("exp/tri1_ali/tree"),
        "accumulators": kaldi_dt.read_accumulators("expected/mmi_num.acc"),
        "feats": dict(kaldi_dt.read_model_features("data/train", "exp/tri1_ali"))[key],
        "alignment": dict(kaldi_dt.read_alignments("exp/tri1_ali/ali.1.gz"))[key],
        "lat": lat,
        "best": lattice.best_path(lat),
        "segments": lattice.phone_segments(lat, model.transitions),
    }


def test_documented_attributes(objects):
    for name, attributes in RELEASED["attributes"].items():
        attrgetter(*attributes)(objects[name])
    classes = {
        "model": kaldi_dt.Model,
        "accumulators": kaldi_dt.Accumulators,
        "lat": kaldi_dt.Lattice,
        "best": lattice.LatticePath,
        "segments": lattice.PhoneSegments,
    }
    assert all(isinstance(objects[name], kind) for name, kind in classes.items())


def test_documented_methods(objects):
    model, tree, feats, alignment, lat = (objects[name] for name in ("model", "tree", "feats", "alignment", "lat"))
    gmms, transitions = model.gmms, model.transitions
    assert gmms.means.shape == gmms.variances.shape == (len(gmms.weights), feats.shape[1])
    assert len(gmms.offsets) == tree.num_pdfs + 1 and gmms.offsets[-1] == len(gmms.weights)
    assert gmms.loglikes(feats).shape == (len(feats), tree.num_pdfs)
    assert transitions.ids.pdf[alignment].shape == (len(feats),)
    phones, bounds = transitions.segments(alignment)
    assert len(bounds) == len(phones) + 1 and bounds[-1] == len(feats)
    assert (tree.context_width, tree.central_position) == (3, 1)
    assert 0 <= tree.pdf(window=[0, int(phones[0]), int(phones[1])], pdf_class=0) < tree.num_pdfs
    rescored = lattice.rescore(lat, transitions, gmms.score(feats))
    assert len(lattice.best_path(rescored).transition_ids) == len(feats)
    starts, ends, phones, posteriors = objects["segments"]
    assert np.all(starts < ends) and len(phones) == len(posteriors)
