# A recipe's data/ and exp/ are of one set of inputs, which data/local/inputs records.

refuse() { echo "$0: $*" >&2; exit 1; }

# start_run OPTION...: go to --work-dir, and check that it is for these inputs.
# The options, given by their variables' names, are those that decide what stage 0 prepares.
# It has been prepared once $prepared exists, by default the grammar.
start_run() {
  local name inputs=()
  for name in "$@"; do
    # At a later stage, an option that is left out stands for what it was at stage 0.
    [[ $stage -gt 0 && $given_options != *" $name "* ]] || inputs+=("--${name//_/-}=${!name}")
  done
  if [ -n "$work_dir" ]; then
    mkdir -p "$work_dir"
    for name in conf local; do [ -e "$work_dir/$name" ] || ln -s "$PWD/$name" "$work_dir/$name"; done
    [ "$work_dir/local" -ef local ] || refuse "$work_dir has a local/ that is not this recipe's. Give another --work-dir."
    cd "$work_dir"
  fi
  [[ $stage -le 0 || -e ${prepared:-data/lang_test/G.fst} ]] ||
    refuse "--stage $stage goes on with prepared data, but $PWD/data has none. Leave it out."
  "$python" "$root/egs/common/check_inputs.py" "$stage" "$replace" ${inputs[@]+"${inputs[@]}"}
  keep_results
}

at_stage() { [ "$stage" -le "$1" ]; }

# An earlier RESULTS must not stand beside new models, nor be lost.
keep_results() {
  local number=1
  [ -e RESULTS ] || return 0
  while [ -e "RESULTS.$number" ]; do number=$((number + 1)); done
  mv RESULTS "RESULTS.$number"
  echo "The RESULTS that was here is now RESULTS.$number."
}

# with_backups PATH... -- COMMAND...: run what is no stage, and keep the files there that it changes, as a stage would.
with_backups() { "$python" "$root/egs/common/with_backups.py" "$@"; }
