"""Kaldi's extended file names: files, `.gz`, `-` and shell pipes. Files are written whole or not at all."""

import gzip
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any

from kaldi_dt import limits
from kaldi_dt.errors import InputError, OutputClosed
from kaldi_dt.io.kaldi.in_memory import MemoryPath
from kaldi_dt.io.kaldi.path_sh import PathSh, command_environment, path_sh
from kaldi_dt.io.kaldi.zipped import ZippedPath

PathLike = str | os.PathLike[str]
_FIRST_READ = 1 << 20
_STDERR_TAIL_BYTES = 300
_GZIP_MAGIC = b"\x1f\x8b"
GZIP_LEVEL = 1  # Higher levels take five times as long on lattices, for files a third smaller.
PARTIAL_NAME = re.compile(r"\..+\.[0-9]+-[0-9]+\.partial")  # Of a file that `atomic_file` is writing.
ALLOW_PIPES = "If you have read it and trust it, give --no-pipes false"
pipes_allowed = ContextVar("pipes_allowed", default=True)
_commands: "weakref.WeakSet[subprocess.Popen[bytes]]" = weakref.WeakSet()


def split_offset(name: str) -> tuple[str, int | None]:
    """`a.ark:12` to `("a.ark", 12)`."""
    match = re.fullmatch(r"(.+):([0-9]{1,18})", name)
    return (match[1], int(match[2])) if match else (name, None)


def is_pipe(name: PathLike) -> bool:
    """Whether a name is a shell command. Only a string can be: a Path is a file, whatever its name."""
    return isinstance(name, str) and (name.rstrip().endswith("|") or name.lstrip().startswith("|"))


def refused_command(command: str, place: object = None, key: str | None = None) -> InputError:
    """The error for a command that may not run. It shows the command, with its control characters spelled out."""
    return InputError(f"the command {command.strip()!r} is not run", ALLOW_PIPES, place, key)


class _Command:
    """A shell command whose last line on stderr goes into our message if it fails."""

    def __init__(self, command: str, environment: dict[str, str] | None = None, **streams: Any) -> None:
        environment = environment or command_environment()
        self._stderr = tempfile.TemporaryFile()
        self.process = subprocess.Popen(command, shell=True, env=environment, stderr=self._stderr, **streams)
        _commands.add(self.process)

    def check(self, name: str) -> None:
        if status := self.process.wait():
            self._stderr.seek(max(0, self._stderr.seek(0, os.SEEK_END) - _STDERR_TAIL_BYTES))
            message = self._stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
            cause = f"the command failed with status {status}" + (f" ({message})" if message else "")
            raise InputError(cause, "Run it by hand to see why", name)

    def close(self) -> None:
        for stream in filter(None, (self.process.stdin, self.process.stdout, self._stderr)):
            with suppress(OSError):
                stream.close()
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGTERM)
        self.process.wait()


def run_script(words: Sequence[PathLike], stdin: bytes = b"") -> bytes:
    """Run one of the recipe's scripts, such as `local/score.sh`, in the environment of `./path.sh`.

    `words` are the script and its arguments. Returns its standard output. Raises InputError if it fails, and under
    `--no-pipes`: a caller that can do without the script asks `pipes_allowed` first.
    """
    line = shlex.join(os.fspath(word) for word in words)
    if not pipes_allowed.get():
        raise refused_command(line)
    environment = (path_sh.get() or PathSh()).environment()
    command = _Command(f"exec {line}", environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    try:
        output, _ = command.process.communicate(stdin)
        command.check(line)
        return output
    finally:
        command.close()


def end_commands() -> None:
    """Terminate the running shell commands after an interrupt, so that threads that wait for them return."""
    for process in list(_commands):
        process.terminate()


class Source:
    """Bytes from an extended file name. Every failure becomes an InputError."""

    def __init__(self, name: PathLike) -> None:
        self.name = os.fspath(name)
        self.size: int | None = None  # Known only for a plain file.
        self._command: _Command | None = None
        self._stream: Any
        if is_pipe(name):
            if not pipes_allowed.get():
                raise refused_command(self.name)
            if not self.name.rstrip().endswith("|"):
                raise InputError("it is a pipe to write to", "End a command to read from with |", self.name)
            self._command = _Command(self.name.strip()[:-1], stdout=subprocess.PIPE)
            self._stream = self._command.process.stdout
        elif isinstance(name, ZippedPath | MemoryPath):
            self._stream = name.contents()
            self.size = len(self._stream.getvalue())
        elif name in ("-", ""):
            self._stream = sys.stdin.buffer
        else:
            self._open_file()

    def _open_file(self) -> None:
        try:
            self._stream = self._file = open(self.name, "rb")
        except IsADirectoryError as error:
            raise InputError("it is a directory, not a file", "Give a file in it", self.name) from error
        except (OSError, ValueError) as error:
            remedy = "Check the path" if os.path.isabs(self.name) else f"Check the path, which starts at {Path.cwd()}"
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot be opened ({cause})", remedy, self.name) from error
        with self._explained():
            head = self._stream.peek(2)[:2]
        if head == _GZIP_MAGIC:
            self._stream = gzip.GzipFile(fileobj=self._file)
        elif os.path.isfile(self.name):
            self.size = os.fstat(self._stream.fileno()).st_size

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, OSError, OverflowError) as error:
            cause = "the compressed file is cut short" if isinstance(error, EOFError) else f"cannot be read ({error})"
            raise InputError(cause, "Copy or make it again", self.name) from error

    def read(self, size: int = -1) -> bytes:
        with self._explained():
            data = self._stream.read(size)
        if self._command and (size < 0 or len(data) < size):
            self._command.check(self.name)
        return data

    def read_into(self, place: memoryview) -> int:
        """Fill `place` from a plain file, and return the number of bytes that there were."""
        with self._explained():
            return self._stream.readinto(place)

    def seek(self, offset: int) -> None:
        with self._explained():
            self._stream.seek(offset)

    def finish(self) -> None:
        """Read what is left of a pipe or a compressed file: only its end tells whether it was sound."""
        while (self._command or isinstance(self._stream, gzip.GzipFile)) and self.read(1 << 20):
            pass

    def close(self) -> None:
        if self._command:
            self._command.close()
        elif hasattr(self, "_file"):
            self._file.close()


def read_bytes(name: PathLike, may_be: Callable[[bytes], bool] = bool) -> bytes:
    """All bytes; or only the first part if `may_be` rejects that, since a wrong file may be huge or endless."""
    source = Source(name)
    parts: list[bytes] = []
    size = 0
    try:
        limits.check_limit(source.size or 0, limits.WHOLE_FILE_BYTES, "its size in bytes", name)
        while True:
            # After its first part, a file of known size is read in one go.
            part = source.read(source.size + 1 if parts and source.size else _FIRST_READ)
            if not part:
                break
            parts.append(part)
            size += len(part)
            limits.check_limit(size, limits.WHOLE_FILE_BYTES, "its size in bytes", name)
            if len(parts) == 1 and not may_be(part):
                break
        return b"".join(parts)
    finally:
        source.close()


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Explain a failure to write `path`."""
    try:
        yield
    except OSError as error:
        if isinstance(error, FileExistsError | NotADirectoryError) and error.filename:
            for part in (Path(error.filename), *Path(error.filename).parents):
                if os.path.isfile(part):
                    raise InputError("it is a file, where a directory is needed", "Give another path", part) from error
        if isinstance(error, FileNotFoundError) and not os.path.exists(Path(path).parent):
            cause = f"cannot be written, as there is no directory {Path(path).parent}"
            raise InputError(cause, "Make that first, or mend the path", os.fspath(path)) from error
        remedy = "Check that its folder exists, may be written and has room"
        raise InputError(f"cannot be written ({error.strerror or error})", remedy, os.fspath(path)) from error


@contextmanager
def atomic_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    path = Path(path)
    with writing(path):
        if path.exists() and not path.is_file():  # A device or a named pipe must not be replaced.
            with open(path, "wb") as stream:
                yield stream
            return
        partial = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_ident()}.partial")
        try:
            with open(partial, "wb") as stream:
                yield stream
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def open_output(name: PathLike) -> Iterator[Any]:
    """A binary stream to an extended file name. A file appears only once the block has ended without error."""
    if is_pipe(name):
        command = _Command(str(name).strip()[1:], stdin=subprocess.PIPE)
        stream: Any = command.process.stdin
        try:
            yield stream
            stream.close()
            command.check(str(name))
        except BrokenPipeError as error:
            command.check(str(name))
            raise InputError("the command stopped reading", "Run it by hand to see why", name) from error
        finally:
            command.close()
    elif name in ("-", ""):
        with writing("standard output"):
            try:
                yield sys.stdout.buffer
                sys.stdout.buffer.flush()
            except BrokenPipeError as error:
                raise OutputClosed("its reader has stopped", "Check the next command", "standard output") from error
    elif os.fspath(name).endswith(".gz"):
        with atomic_file(name) as file, gzip.GzipFile("", "wb", GZIP_LEVEL, file, mtime=0) as zipped:
            yield zipped
    else:
        with atomic_file(name) as file:
            yield file


def write_bytes(name: PathLike, data: bytes) -> None:
    """Write `data` to an extended file name."""
    with open_output(name) as stream:
        stream.write(data)


def copy_file(source: Path, target: Path) -> None:
    """Copy the contents alone: inputs may be read-only, outputs must not be."""
    write_bytes(target, read_bytes(source))
