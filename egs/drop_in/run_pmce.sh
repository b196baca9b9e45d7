#!/usr/bin/env bash
# P-MCE on top of any Kaldi GMM system. Copy this into a recipe's local/ and run it from the recipe:
#   local/run_pmce.sh --system tri2 --acwt 0.1
# It needs exp/SYSTEM with its graph, and exp/SYSTEM_ali. It uses exp/SYSTEM_denlats if that exists.

system=tri1
train=data/train
dev=data/dev      # Chooses the LM weight. Without it the weight is chosen on the test set.
test=data/test
lang=data/lang
graph=            # Default: exp/SYSTEM/graph
acwt=0.1
ignore_words=     # Not scored, such as '!SIL'.
stage=0

[ -f ./path.sh ] && . ./path.sh
set -eu
while [ $# -gt 0 ]; do  # As utils/parse_options.sh, which a recipe without Kaldi lacks.
  name=${1#--} && name=${name//-/_}
  [[ $# -gt 1 && $name =~ ^[a-z_]+$ && -n ${!name+set} ]] || { echo "$0: bad option $1" >&2; exit 2; }
  printf -v "$name" %s "$2" && shift 2
done
before=exp/$system after=exp/${system}_pmce graph=${graph:-exp/$system/graph}

if [ "$stage" -le 0 ]; then
  denlats=() && [ -d "${before}_denlats" ] && denlats=("${before}_denlats")
  kaldi-dt train-pmce --acwt "$acwt" "$train" "$lang" "${before}_ali" ${denlats[@]+"${denlats[@]}"} "$after"
fi

for exp in "$before" "$after"; do
  scoring=(--ignore-words "$ignore_words")
  if [ -d "$dev" ]; then
    kaldi-dt decode --acwt "$acwt" --skip-scoring true "$graph" "$dev" "$exp/decode_dt_dev"
    scoring+=(--tune-on "$exp/decode_dt_dev")
  fi
  [ "$exp" = "$before" ] || scoring+=(--baseline "$before/decode_dt_test")
  kaldi-dt decode --acwt "$acwt" --skip-scoring true "$graph" "$test" "$exp/decode_dt_test"
  kaldi-dt score "${scoring[@]}" "$test" "$graph" "$exp/decode_dt_test"
done

echo "Before: $(cat "$before/decode_dt_test/scoring_kaldi/best_wer")"
echo "After:  $(cat "$after/decode_dt_test/scoring_kaldi/best_wer")"
