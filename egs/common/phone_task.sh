# The steps of a recipe whose words are phones, and whose silence is `sil`. It sets $papers as well.
# Each paper's tables start from a baseline like its own: papers/NAME.sh defines paper_NAME.
all_papers="pmce weight-tree tpc gdt vfr"
for file in "$(dirname "${BASH_SOURCE[0]}")"/papers/*.sh; do . "$file"; done

[ "$papers" != all ] || papers=$all_papers
papers=${papers//,/ }
for paper in $papers; do
  [[ " $all_papers " == *" $paper "* ]] || usage_error "--papers takes all, or some of: $all_papers"
done
acwt=0.2 silence=sil

# run_phone_task ARGUMENT...: those of local/prepare_data.py.
run_phone_task() {
  local paper
  if at_stage 0; then
    prepare_data data/{train,dev,test,heard} -- "$@"
    kaldi-dt prepare-lang --position-dependent-phones false --sil-prob 0.0 --num-sil-states 3 \
      data/local/dict sil data/local/lang data/lang
    format_training_text
  fi
  if at_stage 1; then make_features train dev test ${papers:+heard}; fi
  if at_stage 2; then baseline mono train-mono data/train data/lang; fi
  for paper in $papers; do "paper_$paper"; done
  if [[ -z $papers || $given_options == *" methods "* ]]; then
    if at_stage 3; then
      baseline tri1 train-deltas 2500 15000 data/train data/lang exp/mono_ali
      train_and_align tri2 train-lda-mllt --splice-opts "--left-context=3 --right-context=3" 2500 15000 \
        data/train data/lang exp/tri1_ali
      baseline tri3 train-sat 2500 15000 data/train data/lang exp/tri2_ali
    fi
    if at_stage 4; then run_methods tri1; run_adaptable_methods tri3; fi
  fi
  write_results
}

# gaussians_for EACH: as many as give each state of the monophones so many.
gaussians_for() { echo $(($1 * $("$python" -c 'import json; print(json.load(open("exp/mono/results.json"))["pdfs"])'))); }

# own_baseline SYSTEM STAGE [ARGUMENT...]: as baseline, unless another paper has made it.
own_baseline() { is_newer "$1_ali" mono_ali || baseline "$@"; }

# The papers on P-MCE and on the polynomial tree have about 1,000 states.
paper_triphones() { own_baseline tri16 train-deltas 1150 14700 data/train data/lang exp/mono_ali; }

paper_monophones() { own_baseline "mono$1" train-mono --power 0 --totgauss "$(gaussians_for "$1")" data/train data/lang; }
