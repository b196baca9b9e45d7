"""`kaldi-dt <stage> [options] <inputs...> <output-dir>`."""

import gc
import logging
import os
import resource
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from kaldi_dt import __version__
from kaldi_dt.errors import INCOMPLETE, InputError, OutputClosed, UsageError
from kaldi_dt.jobs.interrupts import interrupted, watch_signals
from kaldi_dt.stages.registry import SECTIONS, STAGES

# Exit statuses.
DONE = 0
BAD_INPUT = 1
BAD_USAGE = 2
INTERRUPTED = 130
OUTPUT_CLOSED = 141  # What a shell reports for a program that SIGPIPE ends.

_INTERRUPTED_MESSAGE = "interrupted; the same command resumes from what was finished."


def overview() -> str:
    """The text of `kaldi-dt --help`."""
    lines = ["Usage: kaldi-dt <stage> [options] <inputs...> <output-dir>"]
    for group, stages in SECTIONS.items():
        lines += ["", f"{group}:"]
        lines += [f"  {stage.name:20}{stage.summary}" for stage in stages]
    return "\n".join([*lines, "", "kaldi-dt <stage> --help describes a stage; --version gives the version."])


def run(arguments: list[str], passed_on: tuple[type[Exception], ...] = ()) -> int:
    """Run one command line and return its exit status. Errors of the kinds in `passed_on` are left to the caller."""
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        _say(overview(), sys.stdout)
        return DONE
    if arguments[0] == "--version":
        _say(f"kaldi-dt {__version__}", sys.stdout)
        return DONE
    stage = arguments[0].replace("_", "-")
    verbose = [word for word in arguments if word.partition("=")[0] == "--verbose"]
    try:
        message = _run_stage(stage, [word for word in arguments[1:] if word not in verbose])
        if not message:
            return DONE
        status = BAD_INPUT
    except passed_on:
        raise
    except KeyboardInterrupt:
        status, message = INTERRUPTED, _INTERRUPTED_MESSAGE
    except UsageError as error:
        status, message = BAD_USAGE, str(error)
    except Exception as error:
        if isinstance(error, OutputClosed):
            _silence(sys.stdout)
            return OUTPUT_CLOSED
        if verbose:
            raise
        if interrupted.is_set():  # Libraries turn an interrupt into errors of their own.
            status, message = INTERRUPTED, _INTERRUPTED_MESSAGE
        else:
            status, message = BAD_INPUT, _message_of(error)
    _say(f"kaldi-dt {stage}: {message}", sys.stderr)
    return status


def _say(text: str, stream: TextIO) -> None:
    """Write a line, if anybody still reads the stream. A stage's work goes on either way, and its log has the line."""
    try:
        stream.write(f"{text}\n")
        stream.flush()
    except OSError:
        _silence(stream)


def _silence(stream: TextIO) -> None:
    """Send the rest of a stream nowhere, with what Python has buffered and would complain of at its exit."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _MessageHandler(logging.Handler):
    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, INCOMPLETE):  # The command ends with that, on stderr.
            return
        try:
            _say(self.format(record), self._stream)
        except Exception:
            self.handleError(record)


def _message_of(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Lower --max-memory, --num-threads or the beams."
    return f"internal error ({type(error).__name__}: {error}). Run it with --verbose, and report the traceback."


def _run_stage(stage: str, words: list[str]) -> str:
    """Returns what is missing from the result, if anything."""
    # These are imported here so that `kaldi-dt --help` does not wait for NumPy.
    from kaldi_dt.jobs.compilers import compiling_ahead
    from kaldi_dt.jobs.memory import keep_freed_memory
    from kaldi_dt.jobs.threads import available_cores
    from kaldi_dt.messages import suggestion
    from kaldi_dt.stages.framework.arguments import split_arguments, usage
    from kaldi_dt.stages.framework.definition import definition_of
    from kaldi_dt.stages.framework.help import help_text

    if stage not in STAGES:
        raise UsageError(f"There is no such stage.{suggestion(stage, STAGES)} kaldi-dt --help lists them.")
    function = STAGES[stage].load()
    definition = definition_of(function)
    if {"-h", "--help"} & set(words):
        _say(help_text(stage, function), sys.stdout)
        return ""
    positional, options = split_arguments(words, definition.options)
    line, num_arguments = usage(stage, function)
    if len(positional) not in num_arguments:
        raise UsageError(f"Got {len(positional)} arguments.\n{line}")
    keep_freed_memory()
    threads = str(options.get("num_threads", "0"))
    cores = int(threads) if threads.isdecimal() and int(threads) else available_cores()
    with _showing_messages(sys.stderr if definition.writes_to_stdout else sys.stdout), compiling_ahead([stage], cores):
        return (function(*positional, **options) or {}).get(INCOMPLETE, "")


@contextmanager
def _showing_messages(stream: TextIO) -> Iterator[None]:
    log = logging.getLogger("kaldi_dt")
    level_before = log.level
    handler = _MessageHandler(stream)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level_before)


def _give_up() -> None:
    """End the process from another thread, when an interrupt cannot reach the main one."""
    os.write(2, f"kaldi-dt: {_INTERRUPTED_MESSAGE}\n".encode())
    os._exit(INTERRUPTED)


def main(run_arguments: Callable[[list[str]], int] = run) -> None:
    """The `kaldi-dt` program. Unlike `run`, it changes settings of the whole process, and exits."""
    # Stages hold BLAS to one thread anyway, and starting its pool costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Python has None for a stream that the shell closed, as with >&-.
    sys.stdout = sys.stdout or open(os.devnull, "w")
    sys.stderr = sys.stderr or open(os.devnull, "w")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Importing numba makes many objects and little garbage; collecting is a fifth of the start-up.
    gc.set_threshold(200_000, 20, 100)
    with suppress(ValueError, OSError):  # A stage has an archive open for each of --nj jobs.
        _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
    watch_signals(_give_up)
    status = run_arguments(sys.argv[1:])
    if status == INTERRUPTED:
        os._exit(status)  # A normal exit would wait for the threads.
    gc.freeze()  # Spares the collector a last walk over all of numba.
    sys.exit(status)
