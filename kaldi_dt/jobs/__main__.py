"""`python -m kaldi_dt.jobs FOLDER NUMBER`: what a launcher runs."""

import gc
import logging
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 20, 100)
    logging.getLogger("kaldi_dt").addHandler(logging.StreamHandler())
    logging.getLogger("kaldi_dt").setLevel(logging.INFO)
    from kaldi_dt.jobs.job import run_job

    run_job(Path(sys.argv[1]), int(sys.argv[2]))
