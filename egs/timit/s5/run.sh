#!/usr/bin/env bash
# Phone recognition on TIMIT as in the papers: 3,696 training sentences, 48 phones scored as 39.
# We have no TIMIT licence: this recipe has no measured result. Its readers also take NLTK's sample.
stage=0
corpus=        # The folder with TRAIN/ and TEST/, in either letter case.
methods=pmce   # all, best, or some of: pmce mmi bmmi mpe mce nnet weight-tree tpc gdt vfr chain
papers=        # In place of the methods, the papers' own tables: all, or some of: pmce weight-tree tpc gdt vfr
path_options=corpus; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
[ "$stage" -gt 0 ] || [ -d "$corpus" ] || usage_error "give --corpus with the TIMIT folder (LDC93S1)."
. ../../common/steps.sh; check_methods
. ../../common/phone_task.sh
. ./path.sh; . ./cmd.sh
phone_map=conf/phones.48-39.map; scoring=(--phone-map $phone_map)
start_run corpus
run_phone_task "$corpus"
