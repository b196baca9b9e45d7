# Kaltenmeier and Franke, table 4: Gaussians against the polynomial tree, by its clustering and weighting.
# egs/handwriting has their other tables.

paper_tpc() {
  local inputs=(data/train data/lang exp/tri16_ali) first_pass=(--schmm-dir exp/tri16_schmm_paper) kind
  paper_triphones
  train train-schmm --preset paper "${inputs[@]}" exp/tri16_schmm_paper
  evaluate tri16_schmm_paper tri16
  for kind in clu1_wei1 clu2_wei1 clu2_wei2; do
    train train-tpc --preset paper --clustering "${kind%_*}" --weighting "${kind#*_}" "${first_pass[@]}" "${inputs[@]}" \
      "exp/tri16_tpc_$kind"
    evaluate "tri16_tpc_$kind" tri16_schmm_paper tri16
  done
  train train-schmm --trial false "${first_pass[@]}" "${inputs[@]}" exp/tri16_schmm
  evaluate tri16_schmm tri16_schmm_paper tri16
  train train-tpc "${first_pass[@]}" "${inputs[@]}" exp/tri16_tpc
  evaluate tri16_tpc tri16_schmm tri16
}
