#!/usr/bin/env bash
# Make the virtual environment .venv if there is none, and install this checkout into it.
# Usage: tools/setup.sh [extra...]     e.g. tools/setup.sh test lint
# PYTHON names the interpreter (3.10 or later).
set -euo pipefail
cd "$(dirname "$0")/.."

[ -x .venv/bin/pip ] || "${PYTHON:-python3}" -m venv .venv

# One mark for each extra, so that an environment that is up to date needs no network.
wanted=$(cksum < setup.cfg)
missing=false
for extra in core "$@"; do
  [ "$(cat ".venv/installed-$extra" 2>/dev/null)" = "$wanted" ] || missing=true
done
$missing || exit 0

echo "$0: installing kaldi_dt into .venv"
extras=$(IFS=,; echo "$*")
.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".${extras:+[$extras]}"
.venv/bin/python -m compileall -q kaldi_dt  # An editable install leaves this to every start.
for extra in core "$@"; do echo "$wanted" > ".venv/installed-$extra"; done
