#!/usr/bin/env bash
# Build the wheel and the sdist from the last commit. Install each, and the commit itself by git+file://, outside the
# checkout, and train on a copy of the tiny system. It takes some minutes, and root for the read-only mount.
# Usage: tools/check_package.sh [lowest]     With `lowest`: the tests on the oldest dependencies that setup.cfg allows.
# PYTHON names the interpreter.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH NUMBA_CACHE_DIR
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1 XDG_CACHE_HOME=$work/cache
cd "$work"
git clone --quiet "$root" source
"${PYTHON:-python3}" -m venv env

if [ "${1:-}" = lowest ]; then
  sed -n '/^install_requires/,/^$/s/^ *\(.*\)>=/\1==/p' source/setup.cfg > lowest.txt
  env/bin/pip install --constraint lowest.txt --editable './source[test]'
  (cd source && ../env/bin/python -m pytest -q --numprocesses 2 --ignore tests/test_recipes.py)
  exit
fi

"${PYTHON:-python3}" -m venv builder
builder/bin/pip install build
builder/bin/python -m build --outdir dist source > build.log
cp -r source/tests/data/tiny tiny
rm -rf source
train='cd tiny && ../env/bin/kaldi-dt train-pmce --num-iters 1 data/train data/lang exp/tri1_ali exp/tri1_denlats "$0" &&
  ../env/bin/kaldi-dt report "$0" "$0/report.html"'
for package in dist/*.whl dist/*.tar.gz "git+file://$root"; do
  echo "== $package"
  env/bin/pip install "$package"
  env/bin/kaldi-dt --version
  [ -f "$(echo env/lib/*/site-packages/kaldi_dt/py.typed)" ]
  if env/bin/pip show torch > /dev/null 2>&1; then echo "$0: the core brought torch." >&2; exit 1; fi
  if [[ $package == *.whl ]]; then
    unshare --mount sh -c "mount --bind -o ro env env && $train" out_read_only
    [ -n "$(find cache -name 'kaldi_dt.*')" ]  # The kernels were kept in the user's cache.
  else
    sh -c "$train" "out_${package##*[./]}"
  fi
  env/bin/pip uninstall --yes kaldi_dt
  rm -rf env/lib/*/site-packages/kaldi_dt
done
[ "$(cat tiny/out_*/final.mdl | cksum)" = "$(cat tiny/out_read_only/final.mdl{,,} | cksum)" ]
echo "All three installs trained the same model."
