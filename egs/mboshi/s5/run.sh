#!/usr/bin/env bash
# Mboshi, with letters for phones: `train` on MFCCs and on a pretrained encoder. See docs/encoders.md.
stage=0
corpus=                      # A clone of github.com/besacier/mboshi-french-parallel-corpus.
encoder=openai/whisper-base  # A hub name or a folder.
minutes=                     # Train on only so much of the speech. Default: all four hours.
path_options=corpus; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
[ "$stage" -gt 0 ] || [ -n "$corpus" ] || usage_error "give --corpus. See --help."
. ../../common/steps.sh
extras=encoder; . ./path.sh; . ./cmd.sh
prepared=data/test; start_run corpus minutes

# system NAME [OPTION...]: train on the corpus's training set, of which a tenth chooses; then test.
system() {
  announce "Training on $1 features"
  train train "${@:2}" data/train "exp/$1"
  kaldi-dt transcribe --speaker folder --overwrite true --out-dir "exp/$1/test" "exp/$1" data/test
}

if at_stage 0; then prepare_data data/{train,test} -- "$corpus" $minutes; fi
if at_stage 1; then system mfcc; fi
if at_stage 2; then system encoder --encoder "$encoder"; fi

announce RESULTS
{
  cat data/local/corpus_note
  for name in mfcc encoder; do
    printf '\n%s\n' "$name"
    kaldi-dt score-transcripts data/test "exp/$name/test" 2>&1 > "exp/$name/test.tsv"
  done
} > exp/RESULTS.partial
mv exp/RESULTS.partial RESULTS
cat RESULTS
