import ast
import subprocess
import sys
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.stages.discriminative.train_mmi import TrainMmiOptions
from kaldi_dt.stages.framework.arguments import split_arguments
from kaldi_dt.stages.registry import STAGES


def parse(line):
    positional, given = split_arguments(line.split(), TrainMmiOptions)
    return positional, TrainMmiOptions.build(given)


@pytest.mark.parametrize(
    "line",
    [
        "--num-iters 7 --cancel false a",
        "--num_iters 7 a --cancel=false",
        "--num-iters=7 --cancel false -- a",
    ],
)
def test_options_read_as_in_kaldi(line):
    assert parse(line) == (["a"], TrainMmiOptions(num_iters=7, cancel=False))


def test_the_command_line_overrides_a_config(tmp_path, caplog):
    (tmp_path / "c").write_text("tau=5 # shell form\nfirst_beam=10.0\n--boost=0.1\n--num-iters 2\n")
    assert parse(f"--num-iters 3 --config {tmp_path}/c")[1] == TrainMmiOptions(tau=5, boost=0.1, num_iters=3)
    assert "--first-beam" in caplog.text
    (tmp_path / "c").write_text("\n--tau=0,5\n")
    with pytest.raises(kaldi_dt.InputError, match="c:2: --tau takes a number"):
        parse(f"--config {tmp_path}/c")


@pytest.mark.parametrize(
    ("line", "mention"),
    [
        ("train-pcme", "Did you mean train-pmce?"),
        ("train-mmi --num-iter 4 a b c d e", "Did you mean --num-iters?"),
        ("train-mmi --num-iters 1.5 a b c d e", "whole number"),
        ("train-mmi --acwt 0 a b c d e", "above 0"),
        ("train-mmi --acwt nan a b c d e", "a number"),
        ("train-mmi --cancel maybe a b c d e", "true or false"),
        ("train-mmi --dev-data x a b c d e", "go together"),
        ("train-mmi a b c d e --tau", "needs a value"),
        ("train-mpe --criterion mmi a b c d e", "mpe or smbr"),
        ("train-pmce a b c", "<ali> [<denlats>] <exp>"),
        ("decode --scoring-opts=--min-lmwt=0 a b c", "at least 1"),
    ],
)
def test_bad_usage(command, line, mention):
    ended = command(line)
    assert ended.status == 2 and mention in ended.err


def test_the_command_alone_lists_the_stages_by_group(command):
    ended = command("")
    assert ended.status == 0 and "\nRecognition:\n  mkgraph " in ended.out


def test_a_traceback_only_with_verbose(command, tmp_path):
    command("mkgraph nowhere exp/tri1", tmp_path).refused("nowhere")
    with pytest.raises(kaldi_dt.InputError):
        command("mkgraph --verbose nowhere exp/tri1", tmp_path)


@pytest.mark.parametrize("stage", STAGES)
def test_every_stage_has_help_and_a_function(command, stage):
    assert command(f"{stage} --help").out.startswith(f"Usage: kaldi-dt {stage} [options]")
    assert stage.replace("-", "_") in kaldi_dt.__all__


def test_every_public_name_exists():
    assert all(getattr(kaldi_dt, name).__name__ == name for name in kaldi_dt.__all__)


def test_type_checkers_see_the_names_that_programs_get():
    imported = {}
    for node in ast.walk(ast.parse(Path(kaldi_dt.__file__).read_text())):
        if isinstance(node, ast.ImportFrom):
            imported |= {alias.asname: node.module for alias in node.names if alias.asname}
    assert imported == {name: getattr(kaldi_dt, name).__module__ for name in kaldi_dt.__all__}


def test_the_overview_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "kaldi_dt", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "train-pmce" in done.stdout and "kaldi_dt.cli" in done.stderr
    assert "numpy" not in done.stderr
