# What the recipes share. They set: train_cmd, decode_cmd, acwt, silence (the phone), methods, and the array `scoring`.
all_methods="pmce mmi bmmi mpe mce"
# The methods that take more than one command: methods/NAME.sh defines method_NAME SYSTEM.
for file in "$(dirname "${BASH_SOURCE[0]}")"/methods/*.sh; do
  [ -f "$file" ] || continue
  . "$file"
  file=${file##*/}
  all_methods+=" ${file%.sh}"
done

check_methods() {
  [ "$methods" = all ] && methods=$all_methods
  methods=${methods//,/ }
  for method in $methods; do
    [[ " $all_methods " == *" $method "* ]] || { echo "$0: --methods takes all, or some of: $all_methods" >&2; exit 2; }
  done
}

announce() { printf '\n== %s\n' "$*"; }

make_features() {
  for part in "$@"; do
    announce "Features of $part"
    kaldi-dt make-mfcc --cmd "$train_cmd" --mfcc-config "${mfcc_config:-conf/mfcc.conf}" "data/$part"
    kaldi-dt compute-cmvn-stats "data/$part"
  done
}

# evaluate SYSTEM [BASELINE]: decode with the baseline's graph; weights are chosen on dev alone.
evaluate() {
  local exp=exp/$1 graph=exp/${2:-$1}/graph part more
  [ $# -gt 1 ] || kaldi-dt mkgraph data/lang_test "$exp" "$graph"
  for part in dev test; do
    [ -d "data/$part" ] || continue
    announce "Decoding $part with $1"
    more=()
    [ $part = dev ] || more+=(--tune-on "$exp/decode_dev")
    [ $# -eq 1 ] || more+=(--baseline "exp/$2/decode_$part")
    kaldi-dt decode --cmd "$decode_cmd" --acwt "$acwt" --skip-scoring true "$graph" "data/$part" "$exp/decode_$part"
    kaldi-dt score "${scoring[@]}" ${more[@]+"${more[@]}"} "data/$part" "$graph" "$exp/decode_$part"
  done
}

# baseline SYSTEM STAGE [ARGUMENT...]: train, align and evaluate. The stage gets exp/SYSTEM last.
baseline() {
  announce "Training $1"
  kaldi-dt "$2" --cmd "$train_cmd" "${@:3}" "exp/$1"
  kaldi-dt align --cmd "$train_cmd" data/train data/lang "exp/$1" "exp/$1_ali"
  evaluate "$1"
}

# run_methods SYSTEM: each of $methods on top of it. P-MCE needs no lattices.
run_methods() {
  local common=(--cmd "$train_cmd" --acwt "$acwt") inputs=(data/train data/lang "exp/$1_ali") method
  if [[ " $methods " =~ \ (mmi|bmmi|mpe|mce)\  ]]; then
    announce "Lattices of $1"
    kaldi-dt make-denlats "${common[@]}" data/train data/lang "exp/$1" "exp/$1_denlats"
  fi
  for method in $methods; do
    announce "Training $1 by $method"
    if declare -F "method_$method" > /dev/null; then "method_$method" "$1"; continue; fi
    case $method in
      pmce) kaldi-dt train-pmce "${common[@]}" --phone-map "${phone_map:-}" "${inputs[@]}" "exp/$1_pmce" ;;
      bmmi) kaldi-dt train-mmi "${common[@]}" --boost 0.1 "${inputs[@]}" "exp/$1_denlats" "exp/$1_bmmi" ;;
      *) kaldi-dt "train-$method" "${common[@]}" "${inputs[@]}" "exp/$1_denlats" "exp/$1_$method" ;;
    esac
    evaluate "$1_$method" "$1"
  done
}

write_results() {
  announce RESULTS
  "$python" "$root/egs/common/results.py" exp > RESULTS.new
  { cat data/local/corpus_note; echo; cat RESULTS.new; } > RESULTS
  rm RESULTS.new
  cat RESULTS
}
