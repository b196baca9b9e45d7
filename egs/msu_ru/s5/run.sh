#!/usr/bin/env bash
# Phone recognition on 1.6 hours of read Russian: from audio through an ML baseline to P-MCE.
stage=0
corpus=        # A folder with festvox-ru's wav/ and lab/ somewhere in it. Default: download it.
methods=pmce   # all, best, or some of: pmce mmi bmmi mpe mce nnet weight-tree tpc gdt vfr chain
path_options=corpus; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
. ../../common/steps.sh; check_methods
. ./path.sh; . ./cmd.sh
acwt=0.2 silence=pau scoring=(--ignore-words pau) mfcc_config=data/local/mfcc.conf
[ "$stage" -gt 0 ] || [ -n "$corpus" ] || corpus=$(local/get_corpus.sh) || corpus=
start_run corpus

if at_stage 0; then
  prepare_data data/{train,dev,test} "$mfcc_config" -- ${corpus:+"$corpus"}
  kaldi-dt prepare-lang --position-dependent-phones false --sil-prob 0.0 --num-sil-states 3 \
    data/local/dict pau data/local/lang data/lang
  format_training_text
fi
if at_stage 1; then make_features train dev test; fi
if at_stage 2; then baseline mono train-mono --totgauss 1000 data/train data/lang; fi
if at_stage 3; then baseline tri1 train-deltas 1000 6000 data/train data/lang exp/mono_ali; fi
if at_stage 4; then run_methods tri1; fi
write_results
