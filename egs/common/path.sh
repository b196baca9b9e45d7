# Sourced from a recipe directory. Uses the kaldi-dt on PATH, or else this checkout's, which it installs.
# A recipe that needs an extra names it in $extras first.
root=$(cd ../../.. && pwd)
# A running stage reads this file for the sake of its commands. Nothing is to be installed then.
if [ -n "${KALDI_DT_READING_PATH_SH:-}" ]; then
  :
elif ! type -P kaldi-dt > /dev/null || [ "$(type -P kaldi-dt)" = "$root/.venv/bin/kaldi-dt" ]; then
  "$root/tools/setup.sh" ${extras:-} || exit 1
  export PATH=$root/.venv/bin:$PATH
fi
# The interpreter that has the package, for the scripts in local/.
python=$(dirname "$(type -P kaldi-dt)")/python
[ -x "$python" ] || python=python3
export PYTHONPATH=$root/egs/common${PYTHONPATH:+:$PYTHONPATH}
