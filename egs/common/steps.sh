# What the recipes share. They set: train_cmd, decode_cmd, acwt, silence (the phone), methods, and the array `scoring`.
# They may set max_memory, in megabytes, and decode_acwt if that is not acwt.
criteria="pmce mmi bmmi mpe mce"
adaptable_methods="$criteria nnet best weight-tree tpc gdt vfr"  # These also work on a speaker-adapted system.
all_methods="$adaptable_methods chain"
. "$(dirname "${BASH_SOURCE[0]}")/work_dir.sh"
# The methods that take more than one command: methods/NAME.sh defines method_NAME SYSTEM.
for file in "$(dirname "${BASH_SOURCE[0]}")"/methods/*.sh; do . "$file"; done

check_methods() {
  wants_all_methods=false
  [ "$methods" = all ] && methods=$all_methods wants_all_methods=true
  methods=${methods//,/ }
  for method in $methods; do
    [[ " $all_methods " == *" $method "* ]] || usage_error "--methods takes all, or some of: $all_methods"
  done
}

announce() { printf '\n== %s\n' "$*"; }

# prepare_data OUTPUT... -- ARGUMENT...: run local/prepare_data.py, which writes the outputs, a dictionary and a note.
prepare_data() {
  local outputs=(data/local/{dict,corpus_note})
  while [ "$1" != -- ]; do
    outputs+=("$1")
    shift
  done
  announce "Preparing the data"
  with_backups "${outputs[@]}" -- "$python" local/prepare_data.py "${@:2}"
}

# A bigram of the training transcripts.
format_training_text() { kaldi-dt format-lm --utterance-ids true data/lang data/train/text data/lang_test; }

# An LM that is too large for a graph is pruned into this file, and the whole one then rescores every decode.
pruned_lm=data/local/pruned.arpa

# format_lms ARPA: data/lang_test for graphs; if there is a $pruned_lm of it, also data/lang_whole.
format_lms() {
  if [ -f $pruned_lm ]; then
    kaldi-dt format-lm data/lang $pruned_lm data/lang_test
    kaldi-dt build-const-arpa-lm "$1" data/lang data/lang_whole
  else
    kaldi-dt format-lm data/lang "$1" data/lang_test
  fi
}

make_features() {
  for part in "$@"; do
    announce "Features of $part"
    train make-mfcc --mfcc-config "${mfcc_config:-conf/mfcc.conf}" "data/$part"
    kaldi-dt compute-cmvn-stats --min-success "$min_success" "data/$part"
  done
}

is_newer() { [ "exp/$1/final.mdl" -nt "exp/$2/final.mdl" ]; }

# train STAGE ARGUMENT...: a stage that passes over the data, where cmd.sh says and within the recipe's memory.
train() { kaldi-dt "$1" --cmd "$train_cmd" --min-success "$min_success" ${max_memory:+--max-memory "$max_memory"} "${@:2}"; }

is_adapted() { [ -f "exp/$1/final.alimdl" ]; }

# The parts that a system is judged on. $also_judged may name one of the training set.
held_out() { if [ -f data/test/feats.scp ]; then echo dev test ${also_judged:-}; else echo dev; fi; }

# transformed_features STAGE SUFFIX [OPTION...]: data/trainSUFFIX, and the other parts with its transform.
transformed_features() {
  local part
  train "$1" "${@:3}" data/train "data/train$2"
  for part in $(held_out); do train "$1" --transform-from "data/train$2" "data/$part" "data/$part$2"; done
}

# score_part SYSTEM PART GRAPH_OR_LANG [BASELINE]: score its lattices, and the same under the whole LM.
score_part() {
  score_lattices decode "$@"
  [[ -f $pruned_lm && -f exp/$1/decode_$2/lat.1.gz ]] || return 0
  kaldi-dt lm-rescore --skip-scoring true data/lang_test data/lang_whole "data/$2" "exp/$1/decode_$2" "exp/$1/whole_$2"
  score_lattices whole "$@"
}

# score_lattices KIND SYSTEM PART GRAPH_OR_LANG [BASELINE]: of exp/SYSTEM/KIND_PART. Weights are chosen on dev alone.
score_lattices() {
  local more=(--baseline "${5:+exp/$5/$1_$3}")
  [ "$3" = dev ] || [ ! -f "exp/$2/$1_dev/lat.1.gz" ] || more+=(--tune-on "exp/$2/$1_dev")
  kaldi-dt score "${scoring[@]}" "${more[@]}" "data/$3" "$4" "exp/$2/$1_$3"
}

# evaluate SYSTEM [BASELINE [GRAPH_SYSTEM [SUFFIX]]]: decode and score data/{dev,test}SUFFIX.
# The graph is the baseline's, unless GRAPH_SYSTEM names another; a system's own is made here.
# An adapted baseline estimates the speakers' transforms, and the systems on its features use the same.
evaluate() {
  local source=${3:-${2:-$1}} part decode
  local graph=exp/$source/graph
  [ "$graph" != "exp/$1/graph" ] || kaldi-dt mkgraph data/lang_test "exp/$1" "$graph"
  for part in $(held_out); do
    announce "Decoding $part with $1"
    if ! is_adapted "$1"; then
      decode=(decode)
    elif [ "$source" != "$1" ]; then
      decode=(decode --transform-dir "exp/$source/decode_$part")
    elif [ -f "exp/$1/final.adaptmdl" ]; then
      decode=(decode)  # It estimates the transforms, and then searches with the final model.
    else
      decode=(decode-fmllr)
    fi
    kaldi-dt "${decode[@]}" --cmd "$decode_cmd" ${max_memory:+--max-memory "$max_memory"} --acwt "${decode_acwt:-$acwt}" \
      --skip-scoring true "$graph" "data/$part${4:-}" "exp/$1/decode_$part"
    score_part "$1" "$part" "$graph" "${2:-}"
  done
}

errors_in() { awk '{print $4}' "$1/scoring_kaldi/best_wer"; }

# align_held_out SYSTEM: exp/SYSTEM_ali_{dev,test}, unless they are newer than the model.
align_held_out() {
  local part
  for part in $(held_out); do
    [ "exp/$1_ali_$part/results.json" -nt "exp/$1/final.mdl" ] ||
      train "$(is_adapted "$1" && echo align-fmllr || echo align)" "data/$part" data/lang "exp/$1" "exp/$1_ali_$part"
  done
}

# classify_held_out SYSTEM [BASELINE [SUFFIX]]: the segments that exp/$segmenter aligns, without silence.
segmenter=mono
classify_held_out() {
  local part
  align_held_out "$segmenter"
  for part in $(held_out); do
    announce "Classifying $part with $1"
    kaldi-dt classify --cmd "$decode_cmd" --ignore-phones "$silence" --phone-map "${phone_map:-}" \
      --baseline "${2:+exp/$2/classify_$part}" "data/$part${3:-}" data/lang "exp/${segmenter}_ali_$part" \
      "exp/$1" "exp/$1/classify_$part"
  done
}

# train_and_align SYSTEM STAGE [ARGUMENT...]: the stage gets exp/SYSTEM last. exp/SYSTEM_ali is of data/train.
train_and_align() {
  local align=align
  announce "Training $1"
  train "${@:2}" "exp/$1"
  ! is_adapted "$1" || [ "$2" = train-nnet ] || [ "$2" = train-schmm ] || align=align-fmllr
  train $align data/train data/lang "exp/$1" "exp/$1_ali"
}

# baseline SYSTEM STAGE [ARGUMENT...]: train, align and evaluate.
baseline() {
  train_and_align "$@"
  evaluate "$1"
}

# pmce_from ALIGNMENTS SYSTEM BASELINE: train and evaluate. P-MCE needs no lattices.
pmce_from() {
  train train-pmce --acwt "$acwt" --phone-map "${phone_map:-}" data/train data/lang "exp/$1" "exp/$2"
  evaluate "$2" "$3"
}

# run_methods SYSTEM: each of $methods on top of it.
run_methods() {
  local inputs=(--acwt "$acwt" data/train data/lang "exp/$1_ali") transforms= method segmenter=mono
  ! is_adapted "$1" || transforms=exp/$1_ali segmenter=$1
  if [[ " $methods " =~ \ (mmi|bmmi|mpe|mce)\  ]]; then
    announce "Lattices of $1"
    train make-denlats --acwt "$acwt" --transform-dir "$transforms" data/train data/lang "exp/$1" "exp/$1_denlats"
  fi
  for method in $methods; do
    announce "Training $1 by $method"
    if declare -F "method_$method" > /dev/null; then "method_$method" "$1"; continue; fi
    case $method in
      pmce) pmce_from "$1_ali" "$1_pmce" "$1"; continue ;;
      bmmi) train train-mmi --boost 0.1 "${inputs[@]}" "exp/$1_denlats" "exp/$1_bmmi" ;;
      *) train "train-$method" "${inputs[@]}" "exp/$1_denlats" "exp/$1_$method" ;;
    esac
    evaluate "$1_$method" "$1"
  done
}

# run_adaptable_methods SYSTEM: those of $methods that work on an adapted system.
run_adaptable_methods() {
  local method chosen=
  [ -d "exp/$1_ali" ] || { echo "There is no exp/$1_ali, which an earlier --stage makes, so $1 is left out."; return; }
  for method in $methods; do
    [[ " $adaptable_methods " != *" $method "* ]] || chosen+=" $method"
  done
  methods=$chosen run_methods "$1"
}

# write_results [COMMAND...]: the report and RESULTS, which ends with what the command prints.
write_results() {
  local table
  announce "The report"
  kaldi-dt report exp exp/report.html
  announce RESULTS
  {
    cat data/local/corpus_note
    echo
    "$python" "$root/egs/common/results.py" exp
    for table in exp/*_classes_test.txt; do [ ! -f "$table" ] || { printf '\nTest errors by class. '; cat "$table"; }; done
    for table in exp/*.table; do [ ! -f "$table" ] || { echo; cat "$table"; }; done
    "$@"
  } > exp/RESULTS.partial
  keep_results
  mv exp/RESULTS.partial RESULTS
  cat RESULTS
}
