from contextlib import contextmanager

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.stages.framework.declarations import Declaration
from kaldi_dt.stages.framework.definition import StageCall, current_call, definition_of
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.registry import STAGES


def made_by(name):
    return definition_of(STAGES[name].load()).declaration.makes if name in STAGES else DirType.OTHER


@contextmanager
def example_run(name, options, out):
    """The run of a stage without inputs. Under a real stage's name, it makes what that one makes."""
    before = current_call.set(StageCall(Declaration(name, {}, made_by(name), None, False, False), {}))
    try:
        with stage_run(options, out) as run:
            yield run
    finally:
        current_call.reset(before)
