"""Run a command, and keep in `backup.N` what it changes of some files and folders. Arguments: PATH... -- COMMAND..."""

import filecmp
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from kaldi_dt.io.corpora.recordings import is_audio_name
from kaldi_dt.io.files.backup import new_backup, remove_if_empty


def main(outputs: list[Path], command: list[str]) -> int:
    by_folder = defaultdict(list)
    for output in outputs:
        for path in output.iterdir() if output.is_dir() else [output]:
            if path.is_file() and not is_audio_name(path):
                by_folder[path.parent].append(path)
    backups = {folder: new_backup(folder) for folder in by_folder}
    copies = {path: shutil.copy2(path, backups[folder]) for folder, paths in by_folder.items() for path in paths}
    status = subprocess.run(command, check=False).returncode
    for path, copy in copies.items():
        if path.is_file() and filecmp.cmp(path, copy, shallow=False):
            Path(copy).unlink()
    for folder, backup in backups.items():
        remove_if_empty(backup)
        if backup.exists():
            print(f"The files that this changed in {folder} are kept in {backup}.")
    return status


if __name__ == "__main__":
    end = sys.argv.index("--")
    sys.exit(main(list(map(Path, sys.argv[1:end])), sys.argv[end + 1 :]))
