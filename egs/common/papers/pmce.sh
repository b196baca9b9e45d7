# Fu, He and Deng, tables 1 and 3: five iterations of each criterion on triphones with 16 Gaussians a state.

paper_pmce() {
  local also_judged=heard
  paper_triphones
  [ -d exp/tri16/decode_heard ] || evaluate tri16
  train make-denlats --acwt "$acwt" data/train data/lang exp/tri16 exp/tri16_denlats
  five_iterations string_mce train-mce --competitors nbest
  five_iterations lattice_mce train-mce
  five_iterations mmi train-mmi --tau 100
  five_iterations mpe train-mpe
  five_iterations pmce_paper train-pmce --preset paper --phone-map "${phone_map:-}"
  pmce_from tri16_ali tri16_pmce tri16
}

# five_iterations NAME STAGE [OPTION...]
five_iterations() {
  announce "Training tri16_$1"
  train "${@:2}" --num-iters 5 --acwt "$acwt" data/train data/lang exp/tri16_{ali,denlats} "exp/tri16_$1"
  evaluate "tri16_$1" tri16
}
