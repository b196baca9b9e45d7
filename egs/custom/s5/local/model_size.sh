#!/usr/bin/env bash
# Print leaves and Gaussians for a data dir. Both grow with the square root of its hours, which passes
# near the sizes that Kaldi's recipes use from one hour to a few hundred.
awk '{ hours += $2 / 3600 } END { root = sqrt(hours); printf "%d %d\n", 400 * root + 50, 4000 * root + 100 }' "$1/utt2dur"
