from pathlib import Path

import pytest

from kaldi_dt.stages.turnkey.replaced_scripts import REPLACED_SCRIPTS

# It declares one option that we lack, and prints its name, its arguments and how a broken pipe would end it.
MOCK_SCRIPT = """#!/usr/bin/env bash
only_kaldi=
printf 'kaldi %s' {name}; printf ' [%s]' "$@"; echo; trap -p PIPE
exit 7
"""


@pytest.fixture
def kaldi_tree(tmp_path):
    """A mock of Kaldi's egs/wsj/s5."""
    wsj = tmp_path / "the kaldi/egs/wsj/s5"
    for name in (*REPLACED_SCRIPTS, "steps/get_prons.sh", "steps/diagnostic/analyze.sh", "utils/data/copy.sh"):
        (wsj / name).parent.mkdir(parents=True, exist_ok=True)
        (wsj / name).write_text(MOCK_SCRIPT.format(name=name))
        (wsj / name).chmod(0o755)
    (wsj / "utils/parse_options.sh").write_text("parsed=yes\n")
    (wsj / "steps/copy.sh").symlink_to("../utils/data/copy.sh")
    return wsj


@pytest.fixture
def linked_recipe(recipe, kaldi_tree):
    """The tiny recipe, with one relative and one absolute link to the mock."""
    Path("steps").symlink_to("../the kaldi/egs/wsj/s5/steps")
    Path("utils").symlink_to(kaldi_tree / "utils")
    return recipe
