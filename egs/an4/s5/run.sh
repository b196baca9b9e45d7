#!/usr/bin/env bash
# Word recognition on Carnegie Mellon's AN4 (letters and numbers, many speakers), by way of lhotse manifests.
stage=0
corpus=        # The folder with etc/ and wav/, as in https://github.com/cmusphinx/an4
methods=pmce   # all, best, or some of: pmce mmi bmmi mpe mce nnet weight-tree tpc gdt vfr chain
path_options=corpus; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
[ "$stage" -gt 0 ] || [ -d "$corpus" ] || usage_error "give --corpus with the AN4 folder. See --help."
. ../../common/steps.sh; check_methods
extras=lhotse; . ./path.sh; . ./cmd.sh
acwt=0.1 silence=SIL scoring=(--ignore-words '!SIL')
start_run corpus

if at_stage 0; then
  prepare_data data/local/manifests -- "$corpus"
  for part in train:train_orig dev:dev test:test; do
    kaldi-dt import-lhotse data/local/manifests/{recordings,supervisions}_${part%:*}.jsonl.gz data/${part#*:}
  done
  kaldi-dt perturb-speed data/train_orig data/train  # With so little speech, three speeds save many errors.
  kaldi-dt prepare-lang data/local/dict '!SIL' data/local/lang data/lang
  kaldi-dt format-lm --utterance-ids true data/lang data/train_orig/text data/lang_test
fi
if at_stage 1; then make_features train dev test; fi
if at_stage 2; then baseline mono train-mono --totgauss 1000 data/train data/lang; fi
if at_stage 3; then baseline tri1 train-deltas 500 3000 data/train data/lang exp/mono_ali; fi
if at_stage 4; then
  baseline tri2 train-lda-mllt 500 3000 data/train data/lang exp/tri1_ali
  baseline tri3 train-sat 500 3000 data/train data/lang exp/tri2_ali
fi
if at_stage 5; then run_methods tri2; run_adaptable_methods tri3; fi
write_results
