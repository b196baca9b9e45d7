"""Get files from OpenSLR into downloads/, and print the path of the last; of an archive, its LibriSpeech folder.

Usage: download.py BASE-URL NAME... Each line of conf/downloads.txt has a file's address below the base, its size and
its MD5 sum. A file or folder gets its name only once it is whole, and a download that broke off is resumed.
"""

import contextlib
import fcntl
import hashlib
import http.client
import shutil
import sys
import tarfile
import urllib.request
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from kaldi_dt import InputError
from kaldi_dt.io.kaldi.text import fields, read_lines

DOWNLOADS = Path("downloads").absolute()
CORPUS = DOWNLOADS / "LibriSpeech"
BLOCK_BYTES = 1 << 16
TIMEOUT_SECONDS = 60
BY_HAND = "or give --corpus, --dict and --lm"


class Resource(NamedTuple):
    url: str
    size: int
    md5: str


def is_whole(path: Path, resource: Resource) -> bool:
    if path.stat().st_size != resource.size:
        return False
    digest = hashlib.md5(usedforsecurity=False)
    with open(path, "rb") as file:
        while block := file.read(BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest() == resource.md5


def fetch_rest(resource: Resource, partial: Path) -> None:
    """Add what one request gives to the partial file. A server that cannot resume sends all of it again."""
    done = partial.stat().st_size
    request = urllib.request.Request(resource.url, headers={"Range": f"bytes={done}-"} if done else {})
    with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as response:
        if response.status != http.client.PARTIAL_CONTENT:
            done = 0
        length = response.headers.get("Content-Length")
        if length and done + int(length) != resource.size:
            cause = f"it has {done + int(length):,} bytes in place of {resource.size:,}"
            raise InputError(cause, f"Try a mirror with --openslr, {BY_HAND}", resource.url)
        progress = tqdm(total=resource.size, initial=done, unit="B", unit_scale=True, disable=None)
        with progress, open(partial, "ab" if done else "wb") as file:
            while block := response.read(BLOCK_BYTES):
                file.write(block)
                progress.update(len(block))


def download(resource: Resource, path: Path) -> None:
    if path.exists():
        if not is_whole(path, resource):
            raise InputError(f"its size or MD5 sum is not that of {resource.url}", "Move it away", path)
        return
    print(f"Downloading {resource.url} ({resource.size / 1e6:.0f} MB).", file=sys.stderr)
    partial = path.with_name(f".{path.name}.partial")
    partial.touch()
    furthest = partial.stat().st_size
    while furthest < resource.size:  # It goes on for as long as each request gets further.
        reason = "the connection was closed"
        try:
            fetch_rest(resource, partial)
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = str(error)
        if partial.stat().st_size <= furthest:
            cause = f"the download stopped at {partial.stat().st_size:,} of {resource.size:,} bytes ({reason})"
            raise InputError(cause, f"Run again to resume, try a mirror with --openslr, {BY_HAND}", resource.url)
        furthest = partial.stat().st_size
    if not is_whole(partial, resource):
        partial.unlink()
        raise InputError(
            "what came has the wrong MD5 sum", f"Run again, try a mirror with --openslr, {BY_HAND}", resource.url
        )
    partial.rename(path)


def unpack(archive: Path, part: str) -> None:
    """Make CORPUS/`part`. Only plain files are taken, and only to places inside the folder."""
    print(f"Unpacking {archive}.", file=sys.stderr)
    partial = DOWNLOADS / f".{part}.partial"
    shutil.rmtree(partial, ignore_errors=True)
    with tarfile.open(archive, "r|gz") as members:
        for member in members:
            name = Path(member.name)
            if member.isfile() and name.is_relative_to(CORPUS.name) and ".." not in name.parts:
                target = partial / name.relative_to(CORPUS.name)
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(members.extractfile(member).read())
    CORPUS.mkdir(exist_ok=True)
    for document in partial.glob("*.TXT"):  # The licence, and the lists of speakers and books.
        if not (CORPUS / document.name).exists():
            document.rename(CORPUS / document.name)
    (partial / part).rename(CORPUS / part)
    shutil.rmtree(partial)


def get(resource: Resource, name: str) -> Path:
    part = name.removesuffix(".tar.gz")
    if part == name:
        download(resource, DOWNLOADS / name)
        return DOWNLOADS / name
    if not (CORPUS / part).exists():
        download(resource, DOWNLOADS / name)
        unpack(DOWNLOADS / name, part)
    return CORPUS


def main(base_url: str, *names: str) -> None:
    resources = {}
    for _, line in read_lines("conf/downloads.txt"):
        address, size, md5 = fields(line)
        resources[Path(address).name] = Resource(f"{base_url.rstrip('/')}/{address}", int(size), md5)
    DOWNLOADS.mkdir(exist_ok=True)
    with open(DOWNLOADS / ".lock", "w") as lock:  # Runs in several work dirs share the downloads.
        with contextlib.suppress(OSError):  # Some file systems have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
        paths = [get(resources[name], name) for name in names]
    print(paths[-1])


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (InputError, OSError) as error:
        sys.exit(str(error))
