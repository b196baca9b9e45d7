#!/usr/bin/env bash
# Written by `kaldi-dt overlay`; `kaldi-dt overlay --undo` removes it.
# To read Kaldi's script, or to call it directly, see @KALDI_SCRIPT@ in the recipe.

kaldi_dt_recipe=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../..
[ -d "$kaldi_dt_recipe/@OVERLAY_DIR@" ] || kaldi_dt_recipe=.  # This is a copy of the shim.
kaldi_dt_original=$kaldi_dt_recipe/@KALDI_SCRIPT@

if [ "${BASH_SOURCE[0]}" != "$0" ]; then
  echo "@SCRIPT@: using Kaldi's script: it is sourced, and not run." >&2
  . "$kaldi_dt_original" "$@"
  return
fi

# Another recipe that links to this one's folders did not ask for the overlay.
if [ -e @FOLDER@ ] && ! [ . -ef "$kaldi_dt_recipe" ]; then
  exec "$kaldi_dt_original" "$@"
fi

# This is the Python that laid the overlay, whatever path.sh does to PATH, PYTHONPATH and PYTHONHOME.
kaldi_dt_python=(@PYTHON@ -E -c)
kaldi_dt_start=@START@
if ! "${kaldi_dt_python[@]}" "$kaldi_dt_start" 2>/dev/null; then
  echo "@SCRIPT@: using Kaldi's script: ${kaldi_dt_python[0]} no longer has kaldi-dt. Run kaldi-dt overlay again." >&2
  exec "$kaldi_dt_original" "$@"
fi

[ -f ./path.sh ] && . ./path.sh
exec "${kaldi_dt_python[@]}" "$kaldi_dt_start; kaldi_dt.shim.main()" "$kaldi_dt_recipe" @SCRIPT@ "$@"
