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
suffix=           # Added to the names of the directories written, to keep those of another run.
stage=0

[ -f ./path.sh ] && . ./path.sh
set -eu
while [ $# -gt 0 ]; do  # As utils/parse_options.sh, which a recipe without Kaldi lacks.
  name=${1#--} && name=${name//-/_}
  [[ $# -gt 1 && $name =~ ^[a-z_]+$ && -n ${!name+set} ]] || { echo "$0: bad option $1" >&2; exit 2; }
  printf -v "$name" %s "$2" && shift 2
  [[ $name != dev || -z $dev || -d $dev ]] || { echo "$0: --dev $dev does not exist." >&2; exit 2; }
done
before=exp/$system after=exp/${system}_pmce$suffix graph=${graph:-exp/$system/graph}
decode_dev=decode_dt_dev$suffix decode_test=decode_dt_test$suffix
needed=("$test" "$graph")
[ "$stage" -gt 0 ] || needed+=("$train")
for folder in "${needed[@]}"; do
  [ -d "$folder" ] || { echo "$0: $folder does not exist." >&2; exit 2; }
done

# A directory that this script writes has a file .run_pmce, with a checksum of the utterances that it is from.
checksum() { cat "$1/feats.scp" "$1/text" | cksum; }
check_free() {
  [ -z "$(ls -A "$1" 2> /dev/null)" ] || [ "$(cat "$1/.run_pmce" 2> /dev/null)" = "$(checksum "$2")" ] || {
    echo "$0: $1 was not written by this script from $2 as it is now. To keep it, give a --suffix such as _2." >&2
    exit 1
  }
}
claim() { mkdir -p "$1" && checksum "$2" > "$1/.run_pmce"; }

[ "$stage" -gt 0 ] || check_free "$after" "$train"
for exp in "$before" "$after"; do
  [ ! -d "$dev" ] || check_free "$exp/$decode_dev" "$dev"
  check_free "$exp/$decode_test" "$test"
done

if [ "$stage" -le 0 ]; then
  denlats=() && [ -d "${before}_denlats" ] && denlats=("${before}_denlats")
  claim "$after" "$train"
  kaldi-dt train-pmce --acwt "$acwt" "$train" "$lang" "${before}_ali" ${denlats[@]+"${denlats[@]}"} "$after"
fi

for exp in "$before" "$after"; do
  scoring=(--ignore-words "$ignore_words")
  if [ -d "$dev" ]; then
    claim "$exp/$decode_dev" "$dev"
    kaldi-dt decode --acwt "$acwt" --skip-scoring true "$graph" "$dev" "$exp/$decode_dev"
    scoring+=(--tune-on "$exp/$decode_dev")
  fi
  [ "$exp" = "$before" ] || scoring+=(--baseline "$before/$decode_test")
  claim "$exp/$decode_test" "$test"
  kaldi-dt decode --acwt "$acwt" --skip-scoring true "$graph" "$test" "$exp/$decode_test"
  kaldi-dt score "${scoring[@]}" "$test" "$graph" "$exp/$decode_test"
done

echo "Before: $(cat "$before/$decode_test/scoring_kaldi/best_wer")"
echo "After:  $(cat "$after/$decode_test/scoring_kaldi/best_wer")"
