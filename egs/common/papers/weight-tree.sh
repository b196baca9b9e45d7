# Wang, Zheng and Wu, table 2 and figure 2: segments classified by monophones with 16 Gaussians a state.

paper_weight-tree() {
  local also_judged=heard segmenter=mono16
  paper_monophones 16
  classify_held_out mono16
  # The preset's threshold is fixed, so the test set is only measured.
  segment_tree mono16_wtree_paper --preset paper --dev-data data/test --dev-ali exp/mono16_ali_test
  "$python" "$root/egs/common/threshold_table.py" exp/mono16_wtree_paper > exp/mono16_wtree_paper.table
  segment_tree mono16_wtree --lattice-iters 0
}

# segment_tree SYSTEM [OPTION...]
segment_tree() {
  announce "Training $1"
  train train-weight-tree "${@:2}" data/train data/lang exp/mono16_ali "exp/$1"
  classify_held_out "$1" mono16
}
