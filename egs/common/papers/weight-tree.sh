# Wang, Zheng and Wu, table 2 and figure 2: segments classified by monophones with 16 Gaussians a state.

paper_weight-tree() {
  local also_judged=heard segmenter=mono16 percent
  paper_monophones 16
  classify_held_out mono16
  for percent in 2 5 10; do
    segment_tree "mono16_wtree_paper_$percent" --preset paper --error-threshold "${percent}e-2"
  done
  segment_tree mono16_wtree --lattice-iters 0
}

# segment_tree SYSTEM [OPTION...]
segment_tree() {
  announce "Training $1"
  train train-weight-tree "${@:2}" data/train data/lang exp/mono16_ali "exp/$1"
  classify_held_out "$1" mono16
}
