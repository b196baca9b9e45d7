"""Input past the stated limits, and input from strangers."""

import gzip
import resource
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt import lattice as operations
from kaldi_dt import limits
from kaldi_dt.io.kaldi.fst import write_fst
from kaldi_dt.search.fst import Fst

READ_ALL = """
import sys, kaldi_dt
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.io.kaldi.text import read_symbols
from kaldi_dt.io.kaldi.topology import read_topology
for reader, path in zip(sys.argv[1::2], sys.argv[2::2]):
    try:
        list((globals().get(reader) or getattr(kaldi_dt, reader))(path))
    except kaldi_dt.InputError as error:
        print(error)
"""


def nested_tree(depth):
    return b"ContextDependency 3 1 ToPdf " + b"SE 0 [ 1 ] { CE 0 " * depth + b"CE 1 " + b"} " * depth


def integers(*values):
    return b"".join(struct.pack("<bi", 4, value) for value in values)


def test_input_past_a_limit_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    model = Path("expected/final.mdl.txt").read_bytes()
    states = b"".join(b"<State> %d <PdfClass> 0 <Transition> %d 1 </State> " % (n, n + 1) for n in range(300))
    topology = b"<Topology> <TopologyEntry> <ForPhones> 1 </ForPhones> " + states + b"</TopologyEntry> </Topology> "
    cases = [
        ("read_tree", nested_tree(1_000_000), "nesting"),
        ("read_tree", b"ContextDependency 1 0 ToPdf TE 0 2000000000 ( NULL", "nodes"),
        ("read_tree", b"ContextDependency 1 0 ToPdf CE 2000000000 EndContextDependency ", "out of range"),
        ("read_model", model.replace(b"<NUMPDFS> ", b"<NUMPDFS> 999999"), "pdfs"),
        ("read_topology", topology, "states"),
        ("read_features", b"a \0BFM " + integers(2**31 - 1, 2**31 - 1), "size field"),
        ("read_features", gzip.compress(b"a \0BFM " + integers(10**6, 10**3)), "limit"),
        ("read_features", gzip.compress(b"a [ ") + gzip.compress(b"1 " * 2**23) * 400, "limit"),
        ("read_alignments", b"a \0B" + integers(2**31 - 1), "size field"),
        ("read_symbols", b"a 0\nb 999999999\n", ":2: key b"),
        ("read_symbols", Path("/dev/zero"), "binary"),
        ("read_audio", Path("/dev/zero"), "not audio"),
        ("read_features", Path("/dev/zero"), "longer than"),
    ]  # fmt: skip
    arguments = []
    for number, (reader, data, _) in enumerate(cases):
        if isinstance(data, bytes):
            (tmp_path / str(number)).write_bytes(data)
        arguments += [reader, tmp_path / str(number) if isinstance(data, bytes) else data]

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (3 * limits.GIGABYTE,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    done = subprocess.run([sys.executable, "-c", READ_ALL, *arguments], capture_output=True, text=True, preexec_fn=cap)
    assert done.returncode == 0, done.stderr
    for line, (_, _, mention) in zip(done.stdout.splitlines(), cases, strict=True):
        assert mention in line


def test_a_tree_just_within_the_limit_is_read(tmp_path):
    (tmp_path / "tree").write_bytes(nested_tree(limits.TREE_DEPTH - 1) + b"EndContextDependency ")
    assert kaldi_dt.read_tree(tmp_path / "tree").pdf([2, 2, 2], 0) == 1


@pytest.mark.parametrize("entry", ["touch ran |", "touch ran |:12", "touch ran |[0:3]"])
@pytest.mark.parametrize(
    ("table", "line"),
    [
        ("feats.scp", "decode --no-pipes exp/tri1/graph data/test exp/tri1/out"),
        ("cmvn.scp", "compute-loglikes --no-pipes exp/tri1 data/test ark:out.ark"),
        ("feats.scp", "check --no-pipes true data/test"),
        ("wav.scp", "make-mfcc --no-pipes data/test"),
    ],
)
def test_no_pipes(recipe, command, entry, table, line):
    *lines, last = Path("data/test", table).read_text().splitlines()
    Path("data/test", table).write_text("\n".join([*lines, f"{last.split()[0]} {entry}\n"]))
    command(line).refused("--no-pipes", last.split()[0])
    assert not Path("ran").exists()


def test_keys_reach_no_shell_and_no_path(recipe):
    keys = ["../../escaped", "$(touch${IFS}ran)", "a;touch${IFS}ran|"]
    audio = sorted(Path("wav").absolute().iterdir())[0]
    Path("odd data").mkdir()
    for name, value in (("wav.scp", audio), ("text", "SUN"), ("utt2spk", "../speaker")):
        Path("odd data", name).write_text("".join(f"{key} {value}\n" for key in keys))
    before = set(recipe.parent.rglob("*"))
    kaldi_dt.make_mfcc("odd data")
    kaldi_dt.compute_cmvn_stats("odd data")
    kaldi_dt.decode("exp/tri1/graph", "odd data", "exp/tri1/odd |")
    assert sorted(line.split()[0] for line in Path("exp/tri1/odd |/hyp.txt").read_text().splitlines()) == sorted(keys)
    assert all("/odd " in str(path) for path in set(recipe.parent.rglob("*")) - before)


def test_standard_input_is_no_location(tmp_path):
    (tmp_path / "a.scp").write_text("a -\n")
    with pytest.raises(kaldi_dt.InputError, match="names no file"):
        list(kaldi_dt.read_features(tmp_path / "a.scp"))


def test_a_lattice_that_a_caller_has_spoilt_reaches_no_kernel(tri1, tmp_path):
    random, sound = np.random.default_rng(0), next(iter(tri1.lattices.values()))
    uses = [operations.best_path, operations.frame_posteriors, lambda lattice: operations.determinize(lattice, 5)]
    uses.append(lambda lattice: kaldi_dt.write_lattices(tmp_path / "lat", {"a": lattice}))
    spoilt = [sound._replace(num_states=2**40), sound._replace(src=sound.dst, dst=sound.src)]
    for name in ("src", "dst", "offsets"):
        column = getattr(sound, name).copy()
        column[random.integers(len(column))] = random.choice([-5, 2**30])
        spoilt += [sound._replace(**{name: column}), sound._replace(**{name: column[:-1]})]
    for lattice in spoilt:
        for use in uses:
            with pytest.raises(kaldi_dt.InputError, match="not a sorted"):
                use(lattice)
    as_lists = kaldi_dt.Lattice(sound.num_states, *(column.tolist() for column in sound[1:]))
    np.testing.assert_array_equal(operations.best_path(as_lists).arcs, operations.best_path(sound).arcs)


def test_python_without_asserts_reads_the_same(tri1):
    script = "import kaldi_dt; print(next(kaldi_dt.read_alignments('exp/tri1_ali/ali.1.gz'))[1].tolist())"
    said = subprocess.run([sys.executable, "-O", "-c", script], capture_output=True, text=True).stdout
    assert said.strip() == str(next(iter(tri1.alignments.values())).tolist())


def test_a_grammar_that_cannot_be_determinised_is_refused(recipe, command):
    """Two loops on one word with unequal costs."""
    word = [5] * 4
    columns = (np.array(column, np.int32) for column in ([0, 0, 1, 2], [1, 2, 1, 2], word, word))
    grammar = Fst(0, *columns, np.array([0, 0, 1, 2], np.float32), np.array([np.inf, 0, 0], np.float32))
    write_fst("data/lang_test/G.fst", grammar._replace(olabels=np.array([5, 6, 5, 5], np.int32)))
    command("mkgraph data/lang_test exp/mono out").refused("cannot be determinised")
