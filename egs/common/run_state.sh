# A recipe replaces only the files that it wrote; run_state.py keeps the record, in .run/.

run_state() { "$python" "$root/egs/common/run_state.py" "$@"; }

# start_run METHODS_STAGE OPTION...: go to --work-dir, and set aside what a run from $stage outdates.
# The options, given by their variables' names, are those that decide what stage 0 prepares.
start_run() {
  local name inputs=()
  for name in "${@:2}"; do
    # At a later stage, an option that is left out stands for what it was at stage 0.
    [[ $stage -gt 0 && $given_options != *" $name "* ]] || inputs+=("--${name//_/-}=${!name}")
  done
  if [ -n "$work_dir" ]; then
    mkdir -p "$work_dir"
    for name in conf local; do [ -e "$work_dir/$name" ] || ln -s "$PWD/$name" "$work_dir/$name"; done
    [ "$work_dir/local" -ef local ] ||
      { echo "$0: $work_dir has a local/ that is not this recipe's. Give another --work-dir." >&2; exit 1; }
    cd "$work_dir"
  fi
  mkdir -p .run
  exec 9> .run/lock
  run_state start "$stage" "$1" "$replace" ${inputs[@]+"${inputs[@]}"}
  current_stage=$stage
  finished=false
  trap 'run_state end $finished' EXIT
}

# at_stage N: whether stage N is to run. What is written from here on counts as its output.
at_stage() {
  [ "$stage" -le "$1" ] || return 1
  current_stage=$1
  [ "$1" -eq 0 ] || keep_foreign_results
  record_outputs
}

record_outputs() { (IFS=$'\t'; set -- "$current_stage" "$@"; echo "$*" >> .run/outputs); }

# will_write PATH...: call it before anything but a stage writes into data/ or exp/.
will_write() {
  [ ! -s .run/foreign ] || run_state check "$@" || exit 1
  record_outputs "$@"
}

# Every stage's output is its last argument. Those that add to a data dir leave its other files alone.
kaldi-dt() {
  local out=${!#}
  case $1 in
    make-mfcc | make-fbank) will_write "$out"/{feats.scp,data} "$out/conf/${1#make-}.conf"; record_outputs "$out" ;;
    compute-cmvn-stats) will_write "$out/cmvn.scp"; record_outputs "$out" ;;
    prepare-lang) will_write "${@: -2}"; record_outputs data/local/dict ;;
    decode-fmllr) will_write "$out" "$out.si" ;;
    import-lhotse | import-corpus | perturb-speed) will_write "$out" "$out/wav/" ;;
    *) will_write "$out" ;;
  esac
  command kaldi-dt "$@"
}

# start_run has set the recipe's own RESULTS aside. Any other must not stand beside new models, nor be lost.
keep_foreign_results() {
  local number=1
  [ -e RESULTS ] || return 0
  while [ -e "RESULTS.$number" ]; do number=$((number + 1)); done
  mv RESULTS "RESULTS.$number"
  echo "The RESULTS that was here is now RESULTS.$number."
}
