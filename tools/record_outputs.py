#!/usr/bin/env python3
"""Record what every stage writes on the tiny corpus, to show that a change leaves it the same.

    python tools/record_outputs.py record [--only GROUP,...] OUT
    python tools/record_outputs.py compare [--only GROUP,...] A B

It records whichever kaldi_dt Python imports, through the public interface alone. Floating point differs
between processors and library versions, so compare only records from one machine and environment.
"""

import argparse
import gzip
import hashlib
import io
import json
import os
import re
import shlex
import shutil
import sys
import tempfile
import time
import traceback
import zipfile
from contextlib import redirect_stdout
from pathlib import Path

import kaldi_dt

TINY = Path(__file__).resolve().parents[1] / "tests/data/tiny"
TRAIN, TEST = "data/train data/lang", "data/test data/lang"
MONO, TRI1, TRI2, TRI3 = (f"{TRAIN} exp/{name}_ali" for name in ("mono", "tri1", "tri2", "tri3"))
DEV = "dev_data=data/test dev_graph=exp/tri1/graph"
FMLLR_TRAIN, FMLLR_TEST = "transform_dir=exp/tri3_ali", "transform_dir=exp/tri3/decode_test"
SHORT = "num_iters=4 max_iter_inc=2 realign_iters=2"
SMALL = "dim=12 codebook_size=16 num_classes=20 trial=false"
# Added to each copy of the corpus.
FILES = {
    "conf/fbank.conf": "--sample-frequency=8000\n--dither=0\n--num-mel-bins=24\n--use-energy=true\n",
    "conf/dither.conf": "--sample-frequency=8000\n",
    "conf/decode.config": "beam=11.0\nlattice_beam=4.0\n",
    "conf/phones.map": "M N\n",
    "conf/classes": "nasals M N\n",
}
# A step is `function argument... option=value...`, or `copy dir new-dir`. Each group has its own copy of the corpus.
GROUPS = {
    "data": f"""
        copy data/train new/mfcc
        make_mfcc new/mfcc new/log new/arks nj=2
        compute_cmvn_stats new/mfcc new/log new/arks
        copy data/test new/dither
        make_mfcc new/dither mfcc_config=conf/dither.conf compress=false
        compute_cmvn_stats new/dither fake_dims=0:2
        copy data/test new/pitch
        make_mfcc_pitch new/pitch pitch_config=conf/pitch.conf
        copy data/test new/fbank
        make_fbank new/fbank
        compute_cmvn_stats new/fbank fake=true
        prepare_lang data/local/dict !SIL new/tmp new/lang
        prepare_lang data/local/dict !SIL new/plain position_dependent_phones=false num_sil_states=3 sil_prob=0.3
        format_lm data/lang data/local/lm.arpa data/local/dict/lexicon.txt new/arpa
        format_lm new/plain data/train/text new/trigram order=3
        train_g2p data/local/dict new/g2p.npz
        g2p new/g2p.npz data/local/dict/lexicon.txt num_pronunciations=2
        train_lm data/train/text data/local/lm.arpa new/lm.arpa.gz dev=data/test/text max_ngrams=120
        lm_rescore data/lang_test new/lm.arpa.gz data/test exp/tri1/decode_test new/rescored
        build_const_arpa_lm new/lm.arpa.gz data/lang new/carpa
        lm_rescore data/lang_test new/carpa data/test exp/tri1/decode_test new/by_carpa
        lm_rescore data/lang_test new/arpa data/test exp/tri1/decode_test new/by_grammar
        learn_prons data/train data/lang exp/tri1_ali data/local/dict new/prons
        check {TRI1} exp/tri1 exp/tri1_denlats exp/tri1/graph data/local/dict
    """,
    "lhotse": """
        export_lhotse data/test new/plain
        export_lhotse data/train exp/tri1_ali new/aligned
        import_lhotse new/aligned/recordings.jsonl.gz new/aligned/supervisions.jsonl.gz new/data
    """,
    "ml": f"""
        train_mono {TRAIN} new/mono totgauss=100 {SHORT}
        train_mono {TRAIN} new/normed totgauss=60 norm_vars=true delta_opts=--delta-order=1 {SHORT}
        train_deltas 60 150 {TRAIN} new/mono new/tri {SHORT}
        train_deltas 60 150 {MONO} new/quin "context_opts=--context-width=5 --central-position=2" {SHORT}
        train_lda_mllt 60 150 {TRI1} new/lda dim=20 mllt_iters=2 {SHORT}
        mkgraph data/lang_test new/quin new/quin/graph
        align {TRAIN} new/lda new/lda_ali nj=2
        align {TRAIN} exp/tri1 new/tri1_ali boost_silence=1.25
        align {TRAIN} exp/tri3 new/tri3_ali nj=2
        train_sat 60 150 {TRI2} new/sat fmllr_iters=2 {SHORT}
        align_fmllr {TRAIN} exp/tri3 new/fmllr_ali nj=2
    """,
    "network": f"""
        train_nnet {TRI3} new/nnet num_epochs=1 num_blocks=2 hidden_dim=32
        align {TRAIN} new/nnet new/ali
        train_pmce {TRAIN} new/ali new/pmce num_epochs=1
        decode exp/tri3/graph data/test new/pmce/decode
    """,
    "turnkey": """
        perturb_speed data/test new/faster
        make_mfcc new/faster
        export_model exp/tri3 data/lang_test exp/tri3/graph new/model mfcc_config=conf/mfcc.conf
        transcribe new/model wav/tef1-00.wav
        extend_model new/model new/extended text=data/test/text
        transcribe new/extended wav/tef1-00.wav
        force_align new/model data/test new/grids
        adapt new/model data/test new/adapted
        train data/train new/trained
    """,
    "discriminative": f"""
        make_denlats {TRAIN} exp/tri1 new/denlats nj=2 beam=20 lattice_beam=10
        make_denlats {TRAIN} exp/tri3 new/denlats_fmllr nj=2 {FMLLR_TRAIN}
        train_pmce {TRI1} new/pmce_alone num_iters=2
        train_pmce {TRI1} exp/tri1_denlats new/pmce num_iters=2 {DEV}
        train_pmce {TRI1} exp/tri1_denlats new/pmce_paper num_iters=2 preset=paper
        train_pmce {MONO} new/pmce_phones num_iters=1 units=phones phone_map=conf/phones.map weight_tau=10
        train_pmce {TRI2} new/pmce_words num_iters=1 units=words max_memory=1
        train_pmce {TRI3} exp/tri3_denlats new/pmce_fmllr num_iters=1 dev_data=data/test \
            dev_graph=exp/tri3/graph dev_{FMLLR_TEST}
        train_pmce {MONO} new/guided num_iters=1 discriminate=M:N dev_data=data/test
        train_mmi {TRI1} new/denlats new/mmi num_iters=2 tau=20 {DEV}
        train_mmi {TRI2} exp/tri2_denlats new/bmmi num_iters=1 boost=0.1 drop_frames=true cancel=false
        train_mmi {TRI3} exp/tri3_denlats new/mmi_fmllr num_iters=1
        train_mpe {TRI1} exp/tri1_denlats new/mpe num_iters=2
        train_mpe {TRI3} exp/tri3_denlats new/smbr num_iters=1 criterion=smbr
        train_mce {TRI1} new/denlats new/mce num_iters=2
        train_mce {TRI1} new/denlats new/mce_nbest num_iters=1 competitors=nbest nbest=3
    """,
    "decoding": f"""
        mkgraph data/lang_test exp/mono new/graph_mono remove_oov=true
        mkgraph data/lang_test exp/tri1 new/graph
        decode new/graph_mono data/test exp/mono/decode config=conf/decode.config
        decode new/graph data/test exp/tri1/decode nj=2 acwt=0.1
        decode exp/tri1/graph data/test exp/tri1_mmi/decode iter=1 skip_scoring=true
        decode exp/tri2/graph data/test new/lda/decode model=exp/tri2/final.mdl
        decode exp/tri3/graph data/test exp/tri3/decode nj=2 {FMLLR_TEST}
        decode_fmllr exp/tri3/graph data/test exp/tri3/adapting nj=2
        get_ctm {TEST} exp/tri3/adapting
        get_ctm {TRI1}
        score {TEST} exp/tri1_mmi/decode tune_on=exp/tri1/decode baseline=exp/tri1/decode
        score data/test exp/tri2/graph exp/tri2/decode_test out_dir=new/scores min_lmwt=7 max_lmwt=9 ignore_words=!SIL
        classify {MONO} exp/mono new/classify_mono
        classify {MONO} exp/tri1 new/classify_tri1 baseline=new/classify_mono
        classify {TRI2} exp/tri2 new/classify_lda phone_map=conf/phones.map ignore_phones=SIL
        classify {TRI3} exp/tri3 new/classify_fmllr
        rescore_lattices {TRAIN} exp/tri1_mmi exp/tri1_denlats new/rescored old_acoustic_scale=0.5
        rescore_lattices {TEST} exp/tri3_mmi exp/tri3/decode_test new/rescored_fmllr {FMLLR_TEST}
        compute_loglikes exp/tri1 data/test ark:new/loglikes.ark
        compute_loglikes exp/tri3 data/test ark:new/loglikes_fmllr.ark {FMLLR_TEST}
    """,
    "weighting": f"""
        train_weight_tree {MONO} new/tree num_iters=2 dev_data=data/test
        train_weight_tree {TRI1} new/paper num_iters=2 preset=paper
        train_weight_tree {TRI2} new/lda num_iters=1
        train_weight_tree {TRI3} new/fmllr num_iters=1
        classify {MONO} new/tree new/classify
        classify {TRI1} new/paper new/classify_paper
        classify {TRI3} new/fmllr new/classify_fmllr
        decode exp/mono/graph data/test new/tree/decode
        rescore_lattices {TRAIN} new/tree exp/mono_denlats new/tuned tree_weight=0,1,2
        rescore_lattices {TEST} new/tree new/tree/decode new/rescored tune_on=new/tuned
        rescore_lattices {TEST} new/paper exp/tri1/decode_test new/rescored_paper
        report new/tree new/classify new/report.html
    """,
    "polynomial": f"""
        train_schmm {TRI1} new/schmm {SMALL}
        train_schmm {TRI3} new/schmm_paper {SMALL} preset=paper clustering=clu1
        train_tpc {TRI1} new/tpc {SMALL}
        train_tpc {TRI1} new/paper {SMALL} preset=paper schmm_dir=new/schmm {DEV}
        train_tpc {TRI1} new/clu1 {SMALL} schmm_dir=new/schmm clustering=clu1 weighting=wei1 \
            bits=6 num_terms=40
        shrink_tpc new/tpc new/small max_nodes=12 num_terms=45 bits=8
        shrink_tpc new/tpc new/tuned {DEV}
        decode exp/tri1/graph data/test new/schmm/decode acwt=0.1
        decode exp/tri1/graph data/test new/small/decode acwt=0.1
        classify {TRI1} new/schmm new/classify_schmm
        classify {TRI1} new/tpc new/classify_tpc
        rescore_lattices {TEST} new/schmm exp/tri1/decode_test new/rescored_schmm
        rescore_lattices {TEST} new/paper exp/tri1/decode_test new/rescored_tpc
        align {TRAIN} new/tpc new/ali nj=1
        train_pmce {TRAIN} new/ali new/pmce num_iters=1
        compute_loglikes new/tpc data/test ark:new/loglikes.ark
        report new/schmm new/paper new/small new/report.html
    """,
    "gdt": """
        copy data/train new/train
        make_fbank new/train
        compute_cmvn_stats new/train
        copy data/test new/test
        make_fbank new/test
        compute_cmvn_stats new/test
        train_gdt new/train data/lang exp/tri1_ali new/gdt ml_iters=4 discriminate=F:V num_iters=20
        train_gdt new/train data/lang exp/mono_ali new/dct ml_iters=2 delta=1 num_iters=0
        train_gdt new/train data/lang exp/mono_ali new/paper ml_iters=2 discriminate=F preset=paper num_iters=20
        train_gdt new/train data/lang exp/mono_ali new/tree ml_iters=2 phone_classes=conf/classes \
            discriminate=nasals num_iters=5 num_leaves=40 tot_gauss=100
        decode exp/tri1/graph new/test new/gdt/decode acwt=0.1
        classify new/train data/lang exp/tri1_ali new/gdt new/classify
        rescore_lattices new/test data/lang new/gdt exp/tri1/decode_test new/rescored
        report new/gdt new/report.html
    """,
    "vfr": f"""
        make_box_feats data/train new/train_box compress=false
        make_box_feats data/test new/test_box transform_from=new/train_box
        make_box_feats data/test new/small_box dim=20 rates=10:25,7.5:40
        train_vfr {MONO} new/vfr num_iters=2
        train_vfr {MONO} new/vfr_paper num_iters=1 preset=paper
        make_vfr_feats data/train new/vfr new/train selector=mce
        make_vfr_feats data/test new/vfr new/test selector=mce
        make_vfr_feats data/test new/vfr_paper new/test_ml selector=ml
        make_vfr_feats data/test new/vfr new/test_fixed frame_shift=8
        retime_ali data/train exp/mono_ali new/train new/ali nj=2
        train_attributes {MONO} new/attributes hidden_units=32 num_epochs=2
        append_attributes data/test new/attributes new/appended
        append_attributes new/test new/attributes new/interpolated source_data=data/test keep_feats=false
        train_crf new/train_box data/lang exp/mono_ali new/crf_box num_iters=5
        train_crf new/train data/lang exp/mono_ali new/crf num_iters=5 states_per_phone=3 dev_data=new/test
        decode_crf new/crf_box new/test_box new/crf_box/decode insertion_penalty=1
        decode_crf new/crf new/test new/crf/decode
        score new/crf/decode/reference data/lang new/crf/decode ignore_words=SIL
        classify new/train data/lang exp/mono_ali new/crf new/classify_crf
        train_deltas 60 150 new/train data/lang exp/mono_ali new/tri {SHORT}
        mkgraph data/lang_test new/tri new/tri/graph
        decode new/tri/graph new/test new/tri/decode acwt=0.1
        classify new/train data/lang new/ali new/tri new/classify_hmm
        rescore_lattices new/test data/lang new/tri new/tri/decode new/rescored
        report new/vfr new/crf new/report.html
    """,
    "reporting": f"""
        train_pmce {TRI1} new/pmce num_iters=2 {DEV}
        decode exp/tri1/graph data/test exp/tri1/decode acwt=0.1
        decode exp/tri1/graph data/test new/pmce/decode acwt=0.1 skip_scoring=true
        score {TEST} new/pmce/decode baseline=exp/tri1/decode
        classify {TRI1} exp/tri1 exp/tri1/classify
        classify {TRI1} new/pmce new/pmce/classify baseline=exp/tri1/classify
        report exp/tri1 new/pmce new/report.html
    """,
}
# What must vary from run to run: the files that have it, its pattern, and what stands in for it.
VARYING = [
    ("*.json", rb'("seconds": )[\d.]+', rb"\g<1>0"),
    ("*.json", rb'("fingerprint": ")\w+', rb"\g<1>0"),
]


def steps(group: str) -> list[list[str]]:
    return [shlex.split(line) for line in GROUPS[group].strip().splitlines()]


def call(name: str, *words: str) -> object:
    if name == "copy":
        return str(shutil.copytree(words[0], words[1]))
    options = dict(word.split("=", 1) for word in words if "=" in word)
    return getattr(kaldi_dt, name)(*(word for word in words if "=" not in word), **options)


def normalised(name: str, data: bytes, folder: Path) -> bytes:
    """The same file without timestamps, timings and the scratch folder's path."""
    if name.endswith(".gz"):
        return gzip.compress(normalised(name[:-3], gzip.decompress(data), folder), 1, mtime=0)
    if name.endswith(".npz"):
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
            for member in old.infolist():
                new.writestr(zipfile.ZipInfo(member.filename), old.read(member), member.compress_type)
        return buffer.getvalue()
    data = data.replace(os.fsencode(folder), b"<recipe>")
    for files, pattern, replacement in VARYING:
        if Path(name).match(files):
            data = re.sub(pattern, replacement, data)
    return data


def contents(folder: Path) -> dict[str, bytes]:
    """Every file but the logs. A link counts as where it points."""
    return {
        str(path.relative_to(folder)): os.fsencode(f"-> {path.readlink()}\n")
        if path.is_symlink()
        else path.read_bytes()
        for path in sorted(folder.rglob("*"))
        if (path.is_symlink() or path.is_file()) and "log" not in path.relative_to(folder).parts
    }


def run_group(group: str, folder: Path) -> tuple[dict[str, bytes], list[str]]:
    """The files that the steps made or changed, with what each step returned; and the steps that failed."""
    shutil.copytree(TINY, folder, ignore=shutil.ignore_patterns("expected", "tables"))
    for name, text in FILES.items():
        (folder / name).write_text(text)
    before, outputs, failed, home = contents(folder), {}, [], Path.cwd()
    os.chdir(folder)
    try:
        for number, words in enumerate(steps(group), 1):
            try:
                with redirect_stdout(io.StringIO()):
                    outcome = {"returned": call(*words)}
            except Exception as error:
                traceback.print_exc()
                outcome = {"failed": f"{type(error).__name__}: {error}"}
                failed.append(f"{group}: {shlex.join(words)}: {outcome['failed']}")
            text = json.dumps({"step": shlex.join(words)} | outcome, indent=1, default=repr)
            outputs[f"steps/{number:02}.{words[0]}.json"] = f"{text}\n".encode()
    finally:
        os.chdir(home)
    after = contents(folder)
    outputs |= {name: data for name, data in after.items() if data != before.get(name)}
    outputs["steps/removed.txt"] = "".join(f"{name}\n" for name in before if name not in after).encode()
    return {name: normalised(name, data, folder) for name, data in outputs.items()}, failed


def read_digests(record_dir: Path, groups: list[str]) -> dict[str, str]:
    digests = json.loads((record_dir / "digests.json").read_text())
    return {name: digest for name, digest in digests.items() if name.partition("/")[0] in groups}


def record(out: Path, groups: list[str]) -> int:
    """Groups that are in `out` already and are not run again stay."""
    print(f"Recording {Path(kaldi_dt.__file__).parent}", flush=True)
    index, failures = out / "digests.json", []
    if not index.exists():
        if out.exists() and any(out.iterdir()):
            sys.exit(f"{out} is neither empty nor an earlier record.")
        out.mkdir(parents=True, exist_ok=True)
        index.write_text("{}\n")
    for group in groups:
        started = time.monotonic()
        with tempfile.TemporaryDirectory() as scratch:
            outputs, failed = run_group(group, Path(scratch).resolve() / "s5")
        digests = read_digests(out, [other for other in GROUPS if other != group])
        shutil.rmtree(out / group, ignore_errors=True)
        for name, data in outputs.items():
            (out / group / name).parent.mkdir(parents=True, exist_ok=True)
            (out / group / name).write_bytes(data)
            digests[f"{group}/{name}"] = hashlib.sha256(data).hexdigest()
        index.write_text(json.dumps(digests, indent=0, sort_keys=True) + "\n")
        print(f"{group}: {len(outputs)} files in {time.monotonic() - started:.1f} s", flush=True)
        failures += failed
    for failure in failures:
        print(f"FAILED {failure}")
    return int(bool(failures))


def compare(a: Path, b: Path, groups: list[str]) -> int:
    for folder in (a, b):
        if not (folder / "digests.json").is_file():
            sys.exit(f"{folder} has no digests.json.")
    first, second = read_digests(a, groups), read_digests(b, groups)
    names = sorted(first | second)
    recorded = {name.partition("/")[0] for name in names}
    problems = [f"in neither record: {group}" for group in groups if group not in recorded]
    for name in names:
        if name not in first or name not in second:
            problems.append(f"missing from {b if name in first else a}: {name}")
        elif first[name] != second[name]:
            problems.append(f"differs: {name}")
    print(*problems, f"{len(names)} files, {len(problems)} differences", sep="\n")
    return int(bool(problems))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, folders in {"record": ["out"], "compare": ["a", "b"]}.items():
        command = commands.add_parser(name)
        command.add_argument("--only", default=",".join(GROUPS), metavar="GROUP,...", help=", ".join(GROUPS))
        for folder in folders:
            command.add_argument(folder, type=Path)
    given = parser.parse_args()
    groups = given.only.split(",")
    if unknown := [group for group in groups if group not in GROUPS]:
        parser.error(f"no group {', '.join(unknown)}; there are {', '.join(GROUPS)}")
    return record(given.out, groups) if given.command == "record" else compare(given.a, given.b, groups)


if __name__ == "__main__":
    sys.exit(main())
