# What is best on the dev sets of ru and libri; see docs/results.md.
#   exp/SYSTEM_best   a network after P-MCE; without PyTorch the chain, or on an adapted system P-MCE

method_best() {
  if has_torch; then
    is_newer "$1_nnet_ali" "$1_ali" || cross_entropy_network "$1"
    pmce_from "$1_nnet_ali" "$1_best" "$1"
  elif is_adapted "$1"; then
    pmce_from "$1_ali" "$1_best" "$1"
  else
    three_methods "$1" "$1_best"
  fi
}
