# Dimopoulos and others, tables 1 to 4: monophones and CRFs at a fixed rate, on box features and by each selector.

paper_vfr() {
  local selector part
  paper_monophones 16
  method_vfr mono
  train train-mono --power 0 --totgauss "$(gaussians_for 16)" data/train_box data/lang exp/mono16_box
  evaluate mono16_box mono16 mono16_box _box
  transformed_features make-box-feats _wide_box --delta-window 4
  vfr_crf crf_wide_box crf
  # A control, with as many frames as the default's.
  vfr_data make-vfr-feats "" exp/vfr _fixed --frame-shift "$(awk '{print 1000 * $1}' data/train_vfr/frame_shift)"
  vfr_crf crf_fixed crf

  train train-attributes data/train data/lang exp/mono_ali exp/attributes
  vfr_data append-attributes "" exp/attributes _only_post --keep-feats false
  vfr_crf crf_only_post crf
  vfr_data append-attributes "" exp/attributes _post
  vfr_crf crf_post crf_only_post
  vfr_data append-attributes _box exp/attributes _box_post
  vfr_crf crf_box_post crf_post

  train train-vfr --preset paper --mfcc-config conf/mfcc.conf data/train data/lang exp/mono_ali exp/vfr_paper
  for selector in ml mce; do
    vfr_data make-vfr-feats "" exp/vfr_paper "_paper_$selector" --selector $selector
    vfr_crf "crf_paper_$selector" crf --preset paper
    for part in train $(held_out); do
      train append-attributes --source-data "data/$part" "data/${part}_paper_$selector" exp/attributes \
        "data/${part}_paper_${selector}_post"
    done
    vfr_crf "crf_paper_${selector}_post" crf_post --preset paper
  done
}
