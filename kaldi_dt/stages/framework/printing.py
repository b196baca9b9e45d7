"""Results on the standard output."""

import sys
from contextlib import nullcontext

from kaldi_dt.io.kaldi.streams import write_bytes
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.jobs.progress import bars_hidden, has_bars


def print_text(text: str) -> None:
    if hasattr(sys.stdout, "buffer"):  # Names and words keep their bytes, whatever the locale.
        with bars_hidden() if has_bars() else nullcontext():
            write_bytes("-", to_bytes(text))
    else:  # As in a notebook.
        sys.stdout.write(text)
