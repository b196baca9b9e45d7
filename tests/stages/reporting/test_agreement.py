"""`check` and the stages agree: both refuse a damaged system for the same cause, or both let it pass."""

import gzip
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt

ALI = "exp/tri1_ali"
LATTICES = "exp/tri1_denlats"
# Each stage, with its inputs. `check` is given the same ones.
STAGES = {
    "mono": ("train-mono --num-iters 1", "data/train data/lang"),
    "align": ("align", "data/train data/lang exp/tri1_ali"),
    "deltas": ("train-deltas --num-iters 1 60 60", f"data/train data/lang {ALI}"),
    "mmi": ("train-mmi --num-iters 1", f"data/train data/lang {ALI} {LATTICES}"),
    "adapted": ("train-mmi --num-iters 1", "data/train data/lang exp/tri3_ali exp/tri3_denlats"),
    "fmllr": ("align-fmllr", "data/train data/lang exp/tri3"),
    "sat": ("train-sat --num-iters 1 60 60", "data/train data/lang exp/tri3_ali"),
    "denlats": ("make-denlats", "data/train data/lang exp/tri1"),
    "crf": ("train-crf --num-iters 1", f"data/train data/lang {ALI}"),
    "tree": ("train-weight-tree --num-iters 1", f"data/train data/lang {ALI}"),
}
ALL = " ".join(STAGES)


def edit(path, change):
    return lambda: Path(path).write_bytes(change(Path(path).read_bytes()))


def keep_lines(path, first, last=None):
    return edit(path, lambda data: b"".join(data.splitlines(keepends=True)[first:last]))


def words(change):
    def changed(data):
        lines = (line.split(" ", 1) for line in data.decode().splitlines())
        return "".join(f"{key} {change(rest)}\n" for key, rest in lines).encode()

    return edit("data/train/text", changed)


def add_word(word):
    return edit("data/train/text", lambda data: data.replace(b"\n", f" {word}\n".encode(), 1))


def features(change, count=48):
    def damage():
        feats = dict(kaldi_dt.read_features("data/train/feats.scp"))
        feats |= {key: change(feats[key]) for key in list(feats)[-count:]}
        kaldi_dt.write_features("ark,scp:changed.ark,data/train/feats.scp", feats)

    return damage


def remove(path):
    return lambda: Path(path).unlink()


def copy(pattern, target):
    def damage():
        for path in Path().glob(pattern):
            shutil.copyfile(path, Path(target, path.name) if Path(target).is_dir() else target)

    return damage


def write(path, text):
    return lambda: Path(path).write_text(text)


def drop_entries(path, kind, kept):
    def damage():
        entries = list(getattr(kaldi_dt, f"read_{kind}")(path))
        getattr(kaldi_dt, f"write_{kind}")(path, entries[kept])

    return damage


def both(*damages):
    return lambda: [damage() for damage in damages]


CYCLE = gzip.compress(b"trf2-00\n0 1 1 0,0,1\n1 0 1 0,0,1\n1\n\n")
# The damage, the stages that read the damaged file, and what every message must mention.
REFUSED = {
    "lower case": (words(str.lower), ALL, "only in letter case (my for MY"),
    "punctuation": (words(lambda text: text.replace(" ", ", ") + "."), "mono", "only in punctuation"),
    "both": (words(lambda text: text.title().replace(" ", ", ") + "!"), "mono", "letter case and punctuation"),
    "wide letters": (words(lambda text: text.replace("N", "\uff2e")), "mono", "Unicode form ('\\uff2e"),
    "other words": (words(lambda text: "ZEBRA YAK"), "align", "96 of 96 words are not in the lexicon"),
    "sentence marks": (words(lambda text: f"<s> {text} </s>"), ALL, "48 of its transcripts have </s>, <s>"),
    "epsilon": (add_word("<eps>"), "mono denlats", "text:1: key trf2-00: 1 of its transcripts have <eps>"),
    "disambiguation": (add_word("#0"), "align mmi", "have #0"),
    "zero byte": (add_word("\0"), "mono", "text:1: the line has a zero byte"),
    "no ids": (edit("data/train/text", lambda data: re.sub(rb"(?m)^\S+ ", b"", data)), "mono", "its utterance's id"),
    "few transcripts": (keep_lines("data/train/text", 0, 5), "mono align mmi", "43 with no transcript"),
    "empty transcripts": (words(lambda text: ""), "mono", "48 with an empty transcript"),
    "few speakers": (keep_lines("data/train/utt2spk", 0, 5), "mono align mmi", "43 with not in utt2spk"),
    "twice in utt2spk": (edit("data/train/utt2spk", lambda data: data + data.splitlines()[0]), "mmi", "utt2spk:49"),
    "no statistics": (remove("data/train/cmvn.scp"), "mono align mmi", "cmvn.scp"),
    "few statistics": (keep_lines("data/train/cmvn.scp", 0, 1), "mono mmi", "no CMVN statistics"),
    "lost statistics": (remove("mfcc/cmvn_train.ark"), "mono mmi", "cmvn_train.ark"),
    "lost features": (remove("mfcc/raw_mfcc_train.2.ark"), "mono align", "raw_mfcc_train.2.ark"),
    "audio as features": (copy("data/train/wav.scp", "data/train/feats.scp"), "mono mmi", "audio, not a matrix"),
    "NaN": (features(lambda feats: feats * np.float32("nan"), 1), "mono align mmi", "NaN"),
    "huge": (features(lambda feats: feats * np.float32(1e20), 1), "mono mmi", "huge"),
    "shorter": (features(lambda feats: feats[1:]), "deltas mmi", "of the wrong length"),
    "narrower": (features(lambda feats: feats[:, 1:]), "mono mmi", "dimension"),
    "one narrower": (features(lambda feats: feats[:, 1:], 1), "mono mmi", "dimension"),
    "frame shift": (write("data/train/frame_shift", "10 ms"), "mono mmi", "frame shift"),
    "no lexicon": (remove("data/lang/L.fst"), "mono align", "L.fst"),
    "empty words": (write("data/lang/words.txt", ""), "mono mmi", "words.txt"),
    "other phones": (edit("data/lang/phones.txt", lambda data: data.replace(b"AY", b"EY")), "align mmi", "phones"),
    "tree as topology": (copy("exp/mono/tree", "data/lang/topo"), "mono deltas", "a decision tree, not an HMM"),
    "no roots": (write("data/lang/phones/roots.int", ""), "deltas", "roots.int"),
    "cut alignments": (edit(f"{ALI}/ali.2.gz", lambda data: data[:-20]), "deltas mmi crf", "cut short"),
    "lost alignments": (remove(f"{ALI}/ali.2.gz"), "deltas mmi", "ali.2.gz"),
    "other alignments": (copy("exp/mono_ali/ali.*", ALI), "deltas mmi tree", "another model"),
    "lattices as alignments": (copy(f"{LATTICES}/lat.1.gz", f"{ALI}/ali.1.gz"), "deltas mmi", "archive of lattices"),
    "no model": (remove(f"{ALI}/final.mdl"), "deltas align", "final.mdl"),
    "empty model": (write(f"{ALI}/final.mdl", ""), "align mmi", "empty"),
    "tree as model": (copy(f"{ALI}/tree", f"{ALI}/final.mdl"), "align deltas mmi", "a decision tree, not"),
    "network": (edit(f"{ALI}/final.mdl", lambda data: data.replace(b"<DIMENSION>", b"<Nnet>")), "mmi", "not a GMM"),
    "other tree": (copy("exp/mono/tree", ALI), "align mmi", "pdfs"),
    "other matrix": (copy("exp/tri2/final.mat", ALI), "mmi", "dimension"),
    "unfinished": (
        write(f"{ALI}/results.json", '{"format_version": 1, "stage": "align", "finished": false}'),
        "align deltas mmi",
        "did not finish",
    ),
    "cycle": (edit(f"{LATTICES}/lat.1.gz", lambda _: CYCLE), "mmi", "cycle"),
    "other lattices": (copy("exp/mono_denlats/lat.*", LATTICES), "mmi", "of another model"),
    "gaps that add up": (
        both(
            drop_entries(f"{ALI}/ali.1.gz", "alignments", slice(8)),
            drop_entries(f"{LATTICES}/lat.2.gz", "lattices", slice(8)),
        ),
        "mmi",
        "32 of 48 utterances",
    ),
    "lost transforms": (remove("exp/tri3_ali/trans.2"), "adapted sat", "trans.2"),
    "other speakers": (copy("exp/tri3/decode_test/trans.*", "exp/tri3_ali"), "adapted", "no fMLLR transform"),
    "other alimdl": (copy("exp/mono/final.mdl", "exp/tri3/final.alimdl"), "fmllr", ""),
}
# The same for what the stages skip or bear. `check` has a note on it.
BORNE = {
    "one transcript": (keep_lines("data/train/text", 1), "align", "1 with no transcript"),
    "one speaker": (keep_lines("data/train/utt2spk", 1), "mmi", "1 with not in utt2spk"),
    "one shorter": (features(lambda feats: feats[1:], 1), "mmi", "of the wrong length"),
    "one alignment": (drop_entries(f"{ALI}/ali.1.gz", "alignments", slice(1, None)), "mmi", "1 with no alignment"),
    "code page": (
        both(
            edit("data/lang/words.txt", lambda data: data.replace(b"SOME", "SÔME".encode())),
            edit("data/train/text", lambda data: data.replace(b"SOME", "SÔME".encode("cp1252"))),
        ),
        "align",
        "differ only in encoding",
    ),
    "apostrophe": (add_word("SU'N"), "align", "count as the OOV word (SU'N)"),
    "one word": (add_word("Sun"), "align", "1 differ only in letter case (Sun for SUN)"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_both_refuse(recipe, command, name):
    damage, stages, mention = REFUSED[name]
    damage()
    for inputs in {STAGES[stage][1] for stage in stages.split()}:
        command(f"check {inputs}").refused(mention)
    for stage in stages.split():
        command("{} {} out".format(*STAGES[stage])).refused(mention)
        assert not list(Path("out").glob("*.mdl"))


@pytest.mark.parametrize("name", BORNE)
def test_both_go_on_and_say_why(recipe, command, name):
    damage, stage, mention = BORNE[name]
    damage()
    start, inputs = STAGES[stage]
    for line in (f"check {inputs}", f"{start} {inputs} out"):
        ended = command(line)
        assert ended.status == 0 and mention in ended.out, ended


def test_alignments_may_start_a_model_on_other_features(recipe, command):
    features(lambda feats: feats[:, 1:])()
    kaldi_dt.compute_cmvn_stats("data/train")
    start, inputs = STAGES["deltas"]
    assert "can still start a new model" in command(f"check {inputs}").out
    assert command(f"{start} {inputs} out").status == 0


@pytest.fixture
def audio_only(recipe):
    for name in ("feats.scp", "cmvn.scp"):
        Path("data/test", name).unlink()


@pytest.mark.parametrize(
    ("damage", "mention"),
    [
        (lambda: shutil.rmtree("wav"), "12 with unreadable audio"),
        (write("conf/mfcc.conf", "--sample-frequency=16000"), "audio at 8000 Hz"),
        (write("data/test/segments", "tef1-00 tef1-00 50 60\n"), "a segment outside its recording"),
    ],
)
def test_both_refuse_the_audio(audio_only, command, damage, mention):
    damage()
    command("check data/test").refused(mention)
    command("make-mfcc data/test").refused(mention)


def test_a_silent_recording_is_named_before_and_after_the_features(audio_only, command):
    soundfile.write("wav/tef1-01.wav", np.zeros(8000, np.int16), 8000)
    for line in ("check", "make-mfcc", "compute-cmvn-stats", "check", "forget", "check"):
        if line == "forget":  # As if Kaldi had made the features.
            Path("data/test/results.json").unlink()
            continue
        ended = command(f"{line} data/test")
        assert ended.status == 0
        assert line == "compute-cmvn-stats" or re.search(r"silen.*\(tef1-01\)", ended.out)
