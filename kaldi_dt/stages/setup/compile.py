"""compile: every stage's kernels, ahead of their first use."""

import time
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from kaldi_dt.compiled import kernel_cache
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.jobs.compilers import compiling_ahead, missing_calls
from kaldi_dt.jobs.progress import Progress
from kaldi_dt.jobs.threads import available_cores
from kaldi_dt.messages import log, suggestion
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.registry import STAGES

_REMEDY = "Run it as the owner of the installation, or set NUMBA_CACHE_DIR to a folder that has room"


@dataclass(frozen=True)
class CompileOptions(StageOptions):
    stages: str = option("", "only these stages, with commas between")

    def __post_init__(self) -> None:
        for name in self.stage_names:
            if name not in STAGES:
                raise UsageError(f"--stages has {name!r}, which is no stage.{suggestion(name, STAGES)}")

    @property
    def stage_names(self) -> list[str]:
        return self.stages.replace("_", "-").replace(",", " ").split() or list(STAGES)


@stage(CompileOptions)
def compile(**options: Any) -> Results:
    """Compile the kernels of every stage for this processor, on all cores, so that no later run has to.

    Run it when building an image, once on each kind of node of a cluster, or before making an installation read-only.
    The kernels go into the installation if that can be written, and else into the user's cache. `NUMBA_CACHE_DIR`
    names another place.

    Returns
    -------
    dict
        `compiled` is the number of kernels that were missing, and `folder` is where they are now.
    """
    settings = CompileOptions.build(options)
    started = time.monotonic()
    missing = missing_calls(settings.stage_names)
    folder = kernel_cache.writable_folder()
    if missing and not folder:
        raise InputError("no kernel can be written there", _REMEDY, kernel_cache.cache_folders()[-1])
    cores = settings.num_threads or available_cores()
    with compiling_ahead(settings.stage_names, cores), closing(Progress(len(missing), "Compiling")) as progress:
        for done, call in enumerate(missing):
            progress.show(done)
            if not call.is_on_disk():
                call.compile()
    if left := missing_calls(settings.stage_names):
        raise InputError(f"{len(left)} kernels could not be written there", _REMEDY, folder)
    if missing:
        log.info("Compiled %d kernels in %.0f s; they are in %s.", len(missing), time.monotonic() - started, folder)
    else:
        log.info("All kernels were compiled already.")
    return {"compiled": len(missing), "folder": str(folder or kernel_cache.cache_folders()[0])}
