"""The files that the fuzzer damages, and the use that each is put to. Paths start at a copy of the tiny system."""

import os
import shlex
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from record_outputs import TINY, call

import kaldi_dt
from kaldi_dt import lattice
from kaldi_dt.acoustic.context import context_tables
from kaldi_dt.io.corpora.attribute_table import BUILT_IN
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.overlay_dir import OVERLAY_DIR
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.search.layout import check_graph, search_graph
from kaldi_dt.stages.decoding.decode import DecodeOptions
from kaldi_dt.trainers.phone_groups import PhoneNames

OUT = Path("out")  # All that a use writes is under it.
FEW = "data/few data/lang exp/mono_ali"
MONO = "data/train data/lang exp/mono_ali"
SMALL = "dim=6 codebook_size=8 num_classes=8 trial=false"
FILES = {
    "conf/decode.config": "beam=11.0\n--lattice-beam 4.0\n--max-active=200 # a comment\nskip_scoring=true\n",
    "conf/more.conf": "--sample-frequency=8000\n--dither=0\n--num-mel-bins=23\n--num-ceps=13\n--frame-length=25\n"
    "--frame-shift=10\n--low-freq=20\n--high-freq=0\n--cepstral-lifter=22\n--window-type=povey\n--snip-edges=true\n",
    "conf/phones.map": "M N\nSIL\nF V V\n",
    "conf/classes": "nasals M N\nfricatives: F, V, S\n",
    "conf/cmudict": ";;; a comment\nSUN  S AH1 N\nSUN(2)  S AH0 N # a name\nMY 0.5 0.2 1.0 1.0 M AY\n",
    "recipe/steps/decode.sh": "exit 1\n",
    "recipe/utils/mkgraph.sh": "exit 1\n",
    "data/few/frame_shift": "0.01\n",
    "data/cut/wav.scp": "r wav/trf2-00.wav\n",
    "data/cut/segments": "a r 0 0.75\nb r 0.5 -1 0\n",
    "data/cut/utt2spk": "a s\nb s\n",
    "exp/tri2/delta_opts": "--delta-order=2 --delta-window=2\n",
    "exp/tri2/cmvn_opts": "--norm-means=true --norm-vars=false --skip-dims=0:1\n",
}
# These steps make a small file of each of our formats.
PREPARATION = f"""
    train_weight_tree {MONO} exp/affine num_iters=1 error_threshold=1
    train_weight_tree {MONO} exp/diagonal num_iters=1 error_threshold=1 preset=paper
    train_schmm {MONO} exp/schmm {SMALL}
    train_tpc {MONO} exp/tpc {SMALL} schmm_dir=exp/schmm dev_data=data/few dev_graph=exp/mono/graph
    shrink_tpc exp/tpc exp/small bits=6 num_terms=12
    make_box_feats data/few data/box dim=8 rates=10:25,5:12.5
    train_vfr {MONO} exp/vfr num_iters=1
    make_vfr_feats data/few exp/vfr data/vfr selector=mce
    train_attributes {MONO} exp/attributes hidden_units=4 num_epochs=1
    train_crf {MONO} exp/crf num_iters=2
    train_g2p data/local/dict exp/g2p.npz
    train_mmi {FEW} exp/mono_denlats exp/mmi num_iters=2
    decode exp/mono/graph data/few exp/mono/decode nj=1
    classify {FEW} exp/mono exp/mono/classify
    copy data/few data/own
    make_mfcc data/own
    compute_cmvn_stats data/own
    train_mono data/own data/lang exp/own num_iters=1 totgauss=1 nj=1
    overlay recipe
"""


class Target(NamedTuple):
    """A file, and what to call once it has been damaged."""

    path: Path
    use: Callable[[], object]


def prepare(folder: Path) -> None:
    """Copy the tiny system to `folder`, and add the files that it lacks."""
    shutil.copytree(TINY, folder)
    os.chdir(folder)
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    for name in ("text", "utt2spk", "feats.scp", "wav.scp", "cmvn.scp"):
        lines = Path("data/train", name).read_text().splitlines(keepends=True)
        Path("data/few", name).write_text("".join(lines[:3]))
    shutil.copyfile(BUILT_IN["english"], "conf/attributes")
    shutil.copyfile("data/train/text", "data/local/text")
    for name, unwanted in (("plain", "lexiconp.txt"), ("weighted", "lexicon.txt")):
        shutil.copytree("data/local/dict", f"data/local/{name}", ignore=shutil.ignore_patterns(unwanted))
    run_steps(PREPARATION)


def run_steps(steps: str) -> None:
    """Run a step a line, as record_outputs.py writes them. The features or scores that they leave must be finite."""
    refusals = []
    for line in steps.strip().splitlines():
        name, *words = shlex.split(line)
        try:
            call(name, *words, *([] if name == "copy" else ["no_pipes=true", "num_threads=1"]))
        except kaldi_dt.InputError as error:  # The later steps may read the file in another way.
            refusals.append(error)
    if refusals:
        raise refusals[0]
    for table in (OUT / "feats.scp", OUT / "loglikes.ark"):
        if table.exists() and not all(np.isfinite(matrix).all() for _, matrix in kaldi_dt.read_features(table)):
            raise ArithmeticError(f"{steps.split()[0]} wrote numbers that are not finite")


def _system_of(path: Path) -> Path:
    """The model dir that a file belongs to."""
    return Path("exp/tri1_ali" if path.parts[0] == "expected" else "exp/mono")


def _use_model(path: Path) -> None:
    transitions = read_transitions(path)
    context_tables(kaldi_dt.read_tree(_system_of(path) / "tree"), transitions)
    transitions.scaled_log_probs(1.0, 0.1)
    kaldi_dt.read_model(path)


def _use_tree(path: Path) -> None:
    context_tables(kaldi_dt.read_tree(path), read_transitions(_system_of(path) / "final.mdl"))


def _use_graph(path: Path) -> None:
    graph = read_fst(path)
    transitions = read_transitions(_system_of(path) / "final.mdl")
    search_graph(graph, transitions)
    check_graph(graph, transitions)


def _use_lattices(path: Path) -> None:
    transitions = read_transitions(_system_of(path) / "final.mdl")
    for _, each in kaldi_dt.read_lattices(path):
        kaldi_dt.write_lattices(f"ark:{os.devnull}", {"again": each})
        lattice.nbest(lattice.prune(each, 3.0), 2)
        lattice.frame_posteriors(lattice.determinize(each, 3.0))
        lattice.phone_segments(each, transitions)


def _use_alignments(path: Path) -> None:
    transitions = read_transitions(_system_of(path) / "final.mdl")
    for _, alignment in kaldi_dt.read_alignments(path):
        transitions.check_paths(alignment)
        transitions.segments(alignment)


def _undo_overlay(_: Path) -> None:
    kaldi_dt.overlay(shutil.copytree("recipe", OUT / "recipe", symlinks=True), undo=True)


def _in(folder: str, names: str) -> str:
    return " ".join(f"{folder}/{name}" for name in names.split())


_TRAIN = "train_mono data/few data/lang out num_iters=1 totgauss=1 nj=1"
_CLASSIFY = f"classify {FEW}"
_SCORE = "score data/few data/lang exp/mono/decode out_dir=out min_lmwt=9 max_lmwt=10"
# By the files, a function of the damaged one's path, or steps.
Uses = dict[str, Callable[[Path], Any] | str]
_KALDI: Uses = {
    "exp/mono/final.mdl expected/final.mdl.txt": _use_model,
    "exp/mono/tree expected/tree.txt": _use_tree,
    "data/lang/L.fst": read_fst,
    "exp/mono/graph/HCLG.fst": _use_graph,
    "exp/mono_denlats/lat.1.gz expected/lat_noncompact.gz expected/lat.txt.gz": _use_lattices,
    "exp/mono_ali/ali.1.gz": _use_alignments,
    "expected/ali_pdfs.txt": lambda path: list(kaldi_dt.read_alignments(path)),
    _in("tables", "cm.ark cm2.ark plain.ark text.ark"): lambda path: list(kaldi_dt.read_features(path)),
    "expected/post_mpe.gz": lambda path: list(kaldi_dt.read_posteriors(path)),
    "expected/mmi_den.acc": kaldi_dt.read_accumulators,
}
_OURS: Uses = {
    "exp/affine/weight_tree.json": f"{_CLASSIFY} exp/affine out",
    "exp/diagonal/weight_tree.json": "rescore_lattices data/few data/lang exp/diagonal exp/mono/decode out",
    "exp/schmm/schmm.npz": "compute_loglikes exp/schmm data/few ark:out/loglikes.ark",
    "exp/small/schmm.npz": "compute_loglikes exp/small data/few ark:out/loglikes.ark",
    _in("exp/tpc", "schmm.npz boundaries.npz"): """
        shrink_tpc exp/tpc out max_nodes=5 bits=8 num_terms=10
        compute_loglikes out data/few ark:out/loglikes.ark""",
    "exp/schmm/first_pass.npz": f"train_schmm {MONO} out {SMALL} schmm_dir=exp/schmm",
    "exp/g2p.npz": "g2p exp/g2p.npz data/local/dict/lexicon.txt",
    "data/box/box.npz": "make_box_feats data/few out transform_from=data/box",
    "exp/vfr/selectors.npz": "make_vfr_feats data/few exp/vfr out",
    "exp/attributes/attributes.npz": "append_attributes data/few exp/attributes out",
    _in("exp/crf", "crf.npz lexicon.txt"): f"decode_crf exp/crf data/few out\n{_CLASSIFY} exp/crf out/classify",
    "exp/mono/decode/results.json": f"""
        {_SCORE} tune_on=exp/mono/decode baseline=exp/mono/decode
        report exp/mono/decode out/report.html""",
    "exp/mmi/results.json": f"""
        check exp/mmi
        copy exp/mmi out/mmi
        train_mmi {FEW} exp/mono_denlats out/mmi num_iters=2 stage=1
        report exp/mmi out/report.html""",
    "exp/affine/results.json": "report exp/affine out/report.html",
    "exp/tpc/results.json": "report exp/tpc out/report.html",
    "exp/vfr/results.json": "report exp/vfr out/report.html",
    "data/own/feature_options.json exp/own/feature_options.json": """
        check data/own exp/own
        align data/own data/lang exp/own out/ali""",
    "data/own/results.json": "check data/own",
    f"recipe/{OVERLAY_DIR}/overlay.json": _undo_overlay,
    "exp/mono/classify/predictions.txt": f"{_CLASSIFY} exp/mono out baseline=exp/mono/classify",
    _in("data/vfr", "frame_times.scp frame_shift"): "decode_crf exp/crf data/vfr out",
}
_TEXT: Uses = {
    _in("data/few", "text utt2spk feats.scp cmvn.scp frame_shift"): f"{_TRAIN}\n{_SCORE}\ncheck data/few data/lang",
    _in("data/cut", "wav.scp segments utt2spk"): "copy data/cut out/data\nmake_mfcc out/data\ncheck data/cut",
    "conf/more.conf": """
        copy data/cut out/data
        make_mfcc out/data mfcc_config=conf/more.conf
        compute_cmvn_stats out/data
        check out/data""",
    # A stage is never run on these options, since --cmd would name a program.
    "conf/decode.config": lambda path: DecodeOptions.build({"config": path}),
    _in("exp/tri2", "cmvn_opts splice_opts delta_opts"): "compute_loglikes exp/tri2 data/few ark:out/loglikes.ark",
    _in("data/lang", "topo words.txt phones.txt oov.int phones/sets.int phones/optional_silence.int"): _TRAIN,
    _in("data/lang/phones", "roots.int extra_questions.int context_indep.csl"): f"""
        train_deltas 60 60 {FEW} out num_iters=1""",
    _in("data/lang/phones", "word_boundary.txt align_lexicon.int silence.csl"): f"train_pmce {FEW} out num_iters=1",
    _in("data/lang_test", "words.txt phones/disambig.int"): "mkgraph data/lang_test exp/mono out",
    _in("data/local/plain", "lexicon.txt nonsilence_phones.txt silence_phones.txt extra_questions.txt"): """
        prepare_lang data/local/plain !SIL out""",
    "data/local/weighted/lexiconp.txt": "prepare_lang data/local/weighted !SIL out",
    _in("expected/silprob/dict", "lexiconp_silprob.txt silprob.txt"): "prepare_lang expected/silprob/dict !SIL out",
    "conf/cmudict": read_lexicon,
    "wav/trf2-00.wav": "copy data/cut out/data\nmake_mfcc out/data",
    "data/local/lm.arpa": "format_lm data/lang data/local/lm.arpa out",
    "data/local/text": "format_lm data/lang data/local/text out",
    "conf/phones.map": f"{_CLASSIFY} exp/mono out phone_map=conf/phones.map",
    "conf/classes": lambda path: PhoneNames(LangDir("data/lang"), str(path)).items(
        "nasals:fricatives", "--discriminate"
    ),
    "conf/attributes": f"train_attributes {FEW} out table=conf/attributes hidden_units=2 num_epochs=1",
}
GROUPS = {"kaldi": _KALDI, "ours": _OURS, "text": _TEXT}


def targets(groups: list[str]) -> list[Target]:
    """The targets of these `GROUPS`."""
    return [
        Target(path, partial(run_steps, use) if isinstance(use, str) else partial(use, path))
        for group in groups
        for names, use in GROUPS[group].items()
        for path in map(Path, names.split())
    ]
