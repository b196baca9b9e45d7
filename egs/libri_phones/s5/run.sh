#!/usr/bin/env bash
# Phone recognition on LibriSpeech, at TIMIT's size and by its steps. The references are a forced alignment's phones.
stage=0
corpus=        # A folder with data/train, data/dev and data/test, such as that of egs/mini_librispeech.
model=         # The model that aligns their words, as export-model makes of that recipe's exp/tri3.
methods=pmce   # all, best, or some of: pmce mmi bmmi mpe mce nnet weight-tree tpc gdt vfr chain
papers=        # In place of the methods, the papers' own tables: all, or some of: pmce weight-tree tpc gdt vfr
path_options="corpus model"; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
[[ $stage -gt 0 || (-n $corpus && -n $model) ]] || usage_error "give --corpus and --model. See --help."
. ../../common/steps.sh; check_methods
. ../../common/phone_task.sh
. ./path.sh; . ./cmd.sh
scoring=()
sets=${corpus:+$corpus/data/train}  # The rest of that folder may change.
start_run sets model
run_phone_task "$corpus" "$model"
