#!/usr/bin/env bash
# Phone recognition on TIMIT as in the papers: 3,696 training sentences, 48 phones scored as 39.
# We have no TIMIT licence: this recipe has no measured result. Its readers also take NLTK's sample.
stage=0
corpus=        # The folder with TRAIN/ and TEST/, in either letter case.
methods=pmce   # all, best, or some of: pmce mmi bmmi mpe mce nnet weight-tree tpc gdt vfr chain
path_options=corpus; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
[ "$stage" -gt 0 ] || [ -d "$corpus" ] || usage_error "give --corpus with the TIMIT folder (LDC93S1)."
. ../../common/steps.sh; check_methods
. ./path.sh; . ./cmd.sh
acwt=0.2 silence=sil phone_map=conf/phones.48-39.map; scoring=(--phone-map $phone_map)
start_run corpus

if at_stage 0; then
  prepare_data data/{train,dev,test} -- "$corpus"
  kaldi-dt prepare-lang --position-dependent-phones false --sil-prob 0.0 --num-sil-states 3 \
    data/local/dict sil data/local/lang data/lang
  format_training_text
fi
if at_stage 1; then make_features train dev test; fi
if at_stage 2; then baseline mono train-mono data/train data/lang; fi
if at_stage 3; then
  baseline tri1 train-deltas 2500 15000 data/train data/lang exp/mono_ali
  train_and_align tri2 train-lda-mllt --splice-opts "--left-context=3 --right-context=3" 2500 15000 \
    data/train data/lang exp/tri1_ali
  baseline tri3 train-sat 2500 15000 data/train data/lang exp/tri2_ali
fi
if at_stage 4; then run_methods tri1; run_adaptable_methods tri3; fi
write_results
