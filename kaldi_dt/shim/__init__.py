"""What the scripts of an overlay run: `RECIPE SCRIPT ARGUMENTS...` goes to a stage, or else to Kaldi's script.

Each call imports this module once just to see that it is installed, so the heavy imports are inside the functions.
"""

import os
import shlex
import signal
import sys
from pathlib import Path
from typing import NoReturn

from kaldi_dt.errors import InputError, UnsupportedError, UsageError

_CANNOT_SERVE = (UsageError, UnsupportedError)


def main() -> None:
    """Serve the call in `sys.argv`, and exit."""
    environment = dict(os.environ)  # Kaldi's script must not see what we and our libraries set.
    from kaldi_dt import cli

    cli.main(lambda arguments: _serve(Path(arguments[0]), arguments[1], arguments[2:], environment))


def _serve(recipe: Path, script: str, words: list[str], environment: dict[str, str]) -> int:
    from kaldi_dt import cli
    from kaldi_dt.io.dirs.overlay_dir import kaldi_script, read_overlay_record
    from kaldi_dt.shim.script_calls import stage_command
    from kaldi_dt.stages.turnkey.replaced_scripts import REPLACED_SCRIPTS, replacement_of

    original = os.path.relpath(recipe.resolve() / kaldi_script(script))
    replacement = None
    try:
        replacement = replacement_of(script, read_overlay_record(recipe).criterion)
        if replacement is None:
            raise UsageError("the overlay is incomplete, or from another release. Run kaldi-dt overlay again.")
        command = stage_command(replacement, words, Path(original))
        print(f"{script}: running kaldi-dt {shlex.join(command)}", flush=True)
        return cli.run(command, passed_on=_CANNOT_SERVE)
    except _CANNOT_SERVE as error:
        notice = f"{script}: using Kaldi's script"
        if replacement and replacement.stage != REPLACED_SCRIPTS[script].stage:
            notice += f", which trains by MMI and not as {replacement.stage}"
        print(f"{notice}: {_reason(error)}", file=sys.stderr)
        _become(original, words, environment)
    except InputError as error:
        print(f"{script}: {error}", file=sys.stderr)
        return cli.BAD_INPUT


def _reason(error: Exception) -> str:
    """One line, without a remedy: Kaldi's script is the remedy."""
    if isinstance(error, InputError):
        return f"{error.file}: {error.cause}." if error.file else f"{error.cause}."
    return str(error).partition("\n")[0].partition(" Did you mean ")[0]


def _become(program: str, words: list[str], environment: dict[str, str]) -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, and a shell could not undo that.
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execve(program, [program, *words], environment)
    except OSError as error:
        sys.exit(f"{program}: cannot be run ({error.strerror}). Mend the link, or run kaldi-dt overlay --undo.")
