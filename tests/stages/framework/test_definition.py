"""The signature, the docstring and the help of a stage all derive from its options class."""

import inspect
from dataclasses import dataclass

import kaldi_dt
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.help import help_text
from kaldi_dt.stages.framework.options import StageOptions, option


@dataclass(frozen=True)
class ExampleOptions(StageOptions):
    beam: float | None = option(None, "pruning beam")
    units: str = option("phones", "what is counted", choices=("phones", "words"))

    KALDI_ONLY = ("lattice_beam",)


@stage(ExampleOptions)
def example(data, lang, ali_dir=None, out=None, **options):
    """Count things,
    and write them.

    Parameters
    ----------
    data, lang : path
        As in Kaldi.
    ali_dir : path, optional
        Alignments: those
        of `data`.
    out : path
        The output.

    Returns
    -------
    dict
        The counts.
    """


def test_the_signature_has_each_option_as_a_keyword():
    parameters = inspect.signature(example).parameters
    assert " ".join(parameters) == "data lang ali_dir out beam units num_threads no_pipes config kaldi_options"
    assert str(parameters["beam"]) == "beam: float | None = None"
    assert parameters["units"].kind == inspect.Parameter.KEYWORD_ONLY
    assert inspect.signature(kaldi_dt.train_mono).parameters["num_iters"].default == 40  # As in Kaldi's script.


def test_the_docstring_lists_each_option():
    assert "    The counts.\n\nOther Parameters\n" in example.__doc__
    assert "\nunits : str, default 'phones'\n    what is counted (phones, words)\n" in example.__doc__
    assert "\nbeam : float or None, default None\n" in example.__doc__


def test_the_help_has_the_prose_the_arguments_and_each_option_once():
    text = help_text("example", example)
    assert [" ".join(line.split()) for line in text.splitlines()[:13]] == [
        "Usage: kaldi-dt example [options] <data> <lang> [<ali-dir>] <out>",
        "",
        "Count things, and write them.",
        "",
        "Arguments:",
        "<data> As in Kaldi.",
        "<lang> As in Kaldi.",
        "[<ali-dir>] Alignments: those of `data`.",
        "<out> The output.",
        "",
        "Options and their defaults:",
        "--beam auto pruning beam",
        "--units phones what is counted (phones, words)",
    ]
    assert text.count("pruning beam") == 1
    assert "---" not in text
