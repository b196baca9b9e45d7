"""CPU time to score a frame under every pdf, on one thread. Usage: time_scoring.py DATA MODEL_DIR..."""

import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import kaldi_dt
from kaldi_dt.acoustic.scorer import loglike_matrix
from kaldi_dt.jobs.memory import keep_freed_memory
from kaldi_dt.system.system import load_system

_ROUNDS = 3  # The first may compile kernels; the fastest counts.


def microseconds(data: str, folder: Path) -> float:
    scorer = load_system(folder).scorer
    times = []
    utterances = [feats for _, feats in kaldi_dt.read_model_features(data, folder)]
    for _ in range(_ROUNDS):
        started = time.process_time()
        for feats in utterances:
            loglike_matrix(scorer.score(feats))
        times.append(time.process_time() - started)
    return 1e6 * min(times) / sum(map(len, utterances))


if __name__ == "__main__":
    keep_freed_memory()
    with threadpool_limits(1):
        for name in sys.argv[2:]:
            print(f"{name}: {microseconds(sys.argv[1], Path(name)):.2f} microseconds a frame")
