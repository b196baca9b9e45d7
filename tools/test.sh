#!/usr/bin/env bash
# Run the tests in this checkout's own virtual environment. Arguments go to pytest.
# With KALDI_ROOT set to a built Kaldi or to the folder of tools/get_kaldi.sh, the tests that run Kaldi's own programs run too.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/setup.sh test
export OMP_WAIT_POLICY=PASSIVE  # The workers share the cores, and PyTorch's idle threads would spin on them.
exec .venv/bin/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder "$@"
