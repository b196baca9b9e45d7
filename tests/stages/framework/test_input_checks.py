"""The slips of a new user, and the one true cause of each."""

import pytest

TRAIN = "data/train data/lang"


@pytest.mark.parametrize(
    ("line", "mentions"),
    [
        ("train-mono data/lang data/train out", ["data/lang: it is a lang dir, not a data dir", "order"]),
        ("train-mono data data/lang out", ["such as data/test"]),
        ("train-mono data/trian data/lang out", ["no such directory", "a similar one is data/train"]),
        ("train-mono dat/train data/lang out", ["dat does not exist"]),
        ("train-mono data/train/feats.scp data/lang out", ["a file, not a directory", "is in, data/train"]),
        ("train-mono data/train exp/tri1/graph out", ["exp/tri1/graph is a graph dir"]),
        (f"train-mono {TRAIN} conf/mfcc.conf/out", ["conf/mfcc.conf: it is a file"]),
        (f"train-deltas 60 60 {TRAIN} exp/mono out", ["a model dir, not an alignment dir", "Run align"]),
        (f"train-mmi {TRAIN} exp/tri1_denlats exp/tri1_ali out", ["lattices, not an alignment dir", "order"]),
        (f"train-mmi {TRAIN} exp/tri1_ali exp/tri1 out", ["Run make-denlats"]),
        (f"train-pmce --dev-data data/test --dev-graph exp/tri1 {TRAIN} exp/tri1_ali out", ["such as exp/tri1/graph"]),
        ("decode data/test exp/tri1/graph exp/tri1/out", ["a data dir, not a graph dir"]),
        ("decode-fmllr exp/tri3/graph data/test out", ["one level above"]),
        (
            "decode --transform-dir exp/tri3_ali exp/tri3/graph data/test exp/tri3/out",
            ["exp/tri3_ali: it has no fMLLR"],
        ),
        ("compute-loglikes data/test exp/tri1 ark:out", ["data/test is a data dir"]),
        ("compute-loglikes exp/tri1 data/test ark:no/out", ["no directory no"]),
        ("format-lm data/local/lm.arpa data/lang out", ["lm.arpa: it is a file", "order"]),
        ("format-lm data/lang data/train out", ["data/train: it is a directory"]),
        ("format-lm data/lang data/lang_test/G.fst out", ["an FST"]),
        ("make-mfcc data/test conf/mfcc.conf", ["conf/mfcc.conf: it is a file"]),
    ],
)
def test_the_message_names_the_slip(recipe, command, line, mentions):
    command(line).refused(*mentions)


def test_an_unset_shell_variable(command, tmp_path):
    command("train-mono", "", "data/lang", tmp_path).refused("data is empty")


def test_a_link_that_leads_nowhere(recipe, command):
    (recipe / "exp/tri1/final.mdl").unlink()
    (recipe / "exp/tri1/final.mdl").symlink_to("35.mdl")
    command(f"align {TRAIN} exp/tri1 out").refused("a link to 35.mdl")
