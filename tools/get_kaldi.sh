#!/usr/bin/env bash
# Make DIR a KALDI_ROOT for the tests: conda-forge's programs, and Kaldi's scripts if its repository can be reached.
# Usage: tools/get_kaldi.sh DIR    It needs micromamba. KALDI_GIT may name a mirror of the repository.
set -euo pipefail
[ $# -eq 1 ] || { echo "Usage: $0 DIR" >&2; exit 2; }
mkdir -p "$1"
cd "$1"
if timeout 120 git clone --quiet --depth 1 --filter=blob:none --sparse "${KALDI_GIT:-https://github.com/kaldi-asr/kaldi}" .; then
  git sparse-checkout set egs/wsj/s5 egs/mini_librispeech/s5 egs/librispeech/s5/local scripts tools/config
else
  echo "$0: Kaldi's repository cannot be reached, so the tests that need its scripts will be skipped." >&2
fi
micromamba create --quiet --yes --prefix "$PWD/conda" --channel conda-forge 'kaldi=*=cpu*'
mkdir -p src
ln -s ../conda/bin src/gmmbin
