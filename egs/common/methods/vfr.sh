# Box features and variable frame rates; see docs/frame-rates.md.
#   exp/crf, exp/crf_box, exp/crf_vfr   the CRF on ordinary MFCCs, on box features, and at the rate that train-vfr chose
#   exp/SYSTEM_box, exp/SYSTEM_vfr      in their place over an adapted system: such a system on each front end

method_vfr() {
  local audio=(--mfcc-config "${mfcc_config:-conf/mfcc.conf}")
  if [ ! data/dev_vfr/feats.scp -nt exp/mono_ali/final.mdl ]; then
    transformed_features make-box-feats _box "${audio[@]}"
    train train-vfr "${audio[@]}" data/train data/lang exp/mono_ali exp/vfr
    vfr_data make-vfr-feats "" exp/vfr _vfr
  fi
  if is_adapted "$1"; then
    vfr_adapted_hmm "$1" box
    vfr_adapted_hmm "$1" vfr
    return
  fi
  vfr_crf crf ""
  vfr_crf crf_box crf
  vfr_crf crf_vfr crf
}

# vfr_adapted_hmm SYSTEM KIND: LDA and then fMLLR on data/train_KIND, at the size of SYSTEM. RESULTS says which dev prefers.
vfr_adapted_hmm() {
  local size before after kept=$1 data=("data/train_$2" data/lang)
  size=$("$python" -c 'import json, sys; print("{pdfs} {gaussians}".format(**json.load(sys.stdin)))' < "exp/$1/results.json")
  announce "Training $1_$2"
  train train-lda-mllt $size "${data[@]}" "exp/$1_ali" "exp/$1_$2_lda"
  train train-sat $size "${data[@]}" "exp/$1_$2_lda" "exp/$1_$2"
  evaluate "$1_$2" "$1" "$1_$2" "_$2"
  before=$(errors_in "exp/$1/decode_dev") after=$(errors_in "exp/$1_$2/decode_dev")
  [ "$after" -ge "$before" ] || kept=$1_$2
  echo "Dev chooses $kept: $1 has $before errors there, and $1_$2 has $after." | tee "exp/$1_$2.table"
}

# vfr_data STAGE SUFFIX MODEL_DIR NEW_SUFFIX [OPTION...]: a new data dir for each part.
vfr_data() {
  local part
  for part in train $(held_out); do
    train "$1" "${@:5}" "data/$part$2" "$3" "data/$part$4"
  done
}

# vfr_crf crfSUFFIX BASELINE [OPTION...]: train on data/trainSUFFIX, then recognise and classify.
vfr_crf() {
  local suffix=${1#crf} part out
  announce "Training $1"
  train train-crf "${@:3}" --num-iters 40 --phone-map "${phone_map:-}" --dev-data "data/dev$suffix" \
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
