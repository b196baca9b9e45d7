# Box features and variable frame rates with the CRF phone recogniser; see docs/frame-rates.md.
#   exp/crf, exp/crf_box, exp/crf_vfr   on ordinary MFCCs, on box features, and at the MCE selector's rate
# With VFR_TABLES=true in the environment, also the attributes, HMMs and controls of that page's tables.

method_vfr() {
  local inputs=(data/train data/lang exp/mono_ali) part
  local audio=(--cmd "$train_cmd" --mfcc-config "${mfcc_config:-conf/mfcc.conf}")
  vfr_crf crf ""

  kaldi-dt make-box-feats "${audio[@]}" data/train data/train_box
  for part in $(held_out); do
    kaldi-dt make-box-feats --cmd "$train_cmd" --transform-from data/train_box "data/$part" "data/${part}_box"
  done
  vfr_crf crf_box crf

  kaldi-dt train-vfr "${audio[@]}" "${inputs[@]}" exp/vfr
  vfr_data make-vfr-feats "" exp/vfr _vfr
  vfr_crf crf_vfr crf
  [ "${VFR_TABLES:-}" != true ] || vfr_tables
}

vfr_tables() {
  local kind
  vfr_data make-vfr-feats "" exp/vfr _vfr_ml --selector ml
  vfr_crf crf_vfr_ml crf_vfr
  vfr_data make-vfr-feats "" exp/vfr _fixed --frame-shift "$(awk '{print 1000 * $1}' data/train_vfr/frame_shift)"
  vfr_crf crf_fixed crf

  kaldi-dt train-attributes --cmd "$train_cmd" data/train data/lang exp/mono_ali exp/attributes
  vfr_data append-attributes "" exp/attributes _only_post --keep-feats false
  vfr_crf crf_only_post crf
  vfr_data append-attributes "" exp/attributes _post
  vfr_crf crf_post crf_only_post
  for kind in box vfr vfr_ml; do
    vfr_data append-attributes "_$kind" exp/attributes "_${kind}_post"
    vfr_crf "crf_${kind}_post" crf_post
  done

  for kind in box vfr; do
    kaldi-dt train-mono --cmd "$train_cmd" "data/train_$kind" data/lang "exp/mono_$kind"
    evaluate "mono_$kind" mono "mono_$kind" "_$kind"
  done
}

# vfr_data STAGE SUFFIX MODEL_DIR NEW_SUFFIX [OPTION...]: a new data dir for each part.
vfr_data() {
  local part
  for part in train $(held_out); do
    kaldi-dt "$1" --cmd "$train_cmd" "${@:5}" "data/$part$2" "$3" "data/$part$4"
  done
}

# vfr_crf crfSUFFIX BASELINE: train on data/trainSUFFIX, then recognise and classify.
vfr_crf() {
  local suffix=${1#crf} part out
  announce "Training $1"
  kaldi-dt train-crf --cmd "$train_cmd" --num-iters 40 --phone-map "${phone_map:-}" --dev-data "data/dev$suffix" \
    "data/train$suffix" data/lang exp/mono_ali "exp/$1"
  for part in $(held_out); do
    out=exp/$1/decode_$part
    kaldi-dt decode-crf --cmd "$decode_cmd" "exp/$1" "data/$part$suffix" "$out"
    # The reference is the transcripts in phones, so this also serves recipes whose text is in words.
    kaldi-dt score "${scoring[@]}" --ignore-words "$(vfr_unscored)" --baseline "${2:+exp/$2/decode_$part}" \
      "$out/reference" data/lang "$out"
  done
  classify_held_out "$1" "$2" "$suffix"
}

# Silence, unless a phone map has a class for it.
vfr_unscored() { [ -n "${phone_map:-}" ] || echo "$silence"; }
