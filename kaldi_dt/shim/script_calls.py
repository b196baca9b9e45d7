"""From a call of one of Kaldi's scripts to the command line of the stage that serves it."""

import os
import re
import shlex
from pathlib import Path

from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.recipe_scripts import SCORE_SCRIPT, is_runnable
from kaldi_dt.io.kaldi.text import flag, read_lines
from kaldi_dt.shim.unsupported_inputs import check_supported
from kaldi_dt.stages.framework.arguments import split_arguments, usage
from kaldi_dt.stages.framework.definition import definition_of, positional_parameters
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.registry import STAGES
from kaldi_dt.stages.turnkey.replaced_scripts import KALDI_MIN_SUCCESS, KALDI_SCORING, Replacement

# A line of a config file that needs no shell: name=value, perhaps in quotes, perhaps with a comment.
_ASSIGNMENT = re.compile(r"""(?:export\s+)?(\w+)=("[^"$`\\]*"|'[^']*'|[\w.,:/+=-]*)\s*;?(?:\s+#.*)?""")


def stage_command(replacement: Replacement, words: list[str], kaldi_script: Path) -> list[str]:
    """The arguments of `kaldi-dt` that do what `kaldi_script` would do with `words`. It writes nothing.

    Raises UsageError or UnsupportedError for a call that has to go to Kaldi's script.
    """
    if {"-h", "--help"} & set(words):
        raise UsageError("the call asks for its help.")
    function = STAGES[replacement.stage].load()
    options = definition_of(function).options
    positional, given = split_arguments(words, options)
    if len(positional) not in usage(replacement.stage, function).num_arguments:
        raise UsageError(f"{replacement.stage} does not take {len(positional)} arguments.")

    given.pop("config", None)
    given = replacement.kaldi_defaults | _from_configs(words, options, kaldi_script) | given
    if "min_success" in options.fields():
        given.setdefault("min_success", KALDI_MIN_SUCCESS)
    if "num_threads" in given and "cmd" in options.fields():
        given.setdefault("cmd", "run.pl")  # Kaldi's default, with which the threads count for each job.
    if "scoring_opts" in options.fields() and not is_runnable(SCORE_SCRIPT):
        given["scoring_opts"] = f"{KALDI_SCORING} {given.get('scoring_opts', '')}".strip()
    settings = options.build(given, warn=False)  # The stage itself will.
    arguments = {each.name: word for each, word in zip(positional_parameters(function), positional, strict=False)}
    arguments |= {name: os.path.join(arguments[name], file) for name, file in replacement.files.items()}
    positional[: len(arguments)] = arguments.values()
    check_supported(replacement.stage, arguments, settings, given)
    return [replacement.stage, *(f"{flag(name)}={value}" for name, value in given.items()), "--", *positional]


def _from_configs(words: list[str], options: type[StageOptions], kaldi_script: Path) -> dict[str, str]:
    """The options in each `--config` file. Kaldi's script sources them, so a variable that it lacks has no effect."""
    paths = [path for word, path in zip(words, words[1:], strict=False) if word == "--config"]
    paths += [word.removeprefix("--config=") for word in words if word.startswith("--config=")]
    given = {}
    for path in filter(None, paths):
        variables = re.findall(r"^(\w+)=", kaldi_script.read_text(errors="replace"), re.MULTILINE)
        for place, line in read_lines(path):
            if line.lstrip().startswith("#"):
                continue
            assignment = _ASSIGNMENT.fullmatch(line.strip())
            if not assignment:
                raise UsageError(f"{place} is more than name=value, so it needs a shell.")
            name, value = assignment.groups()
            if name in variables or name in options.fields():
                given[name] = "".join(shlex.split(value))
    return given
