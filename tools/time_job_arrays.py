#!/usr/bin/env python3
"""Time train-pmce on a cluster with jobs that last for the stage, and with a new array of jobs for each pass.

Run it inside a recipe directory that has data/train and data/lang. It writes only to a temporary folder there.
"""

import argparse
import tempfile
from typing import Any
from unittest import mock

import kaldi_dt
from kaldi_dt.jobs.cluster import Cluster


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("ali")
    parser.add_argument("--cmd", default="slurm")
    parser.add_argument("--acwt", type=float, default=0.1)
    options = parser.parse_args()
    run_parts = Cluster._run_parts

    def run_and_dismiss(cluster: Cluster, *arguments: Any) -> None:
        run_parts(cluster, *arguments)
        cluster.dismiss_jobs()

    print("| jobs | passes | seconds |\n|---|---|---|")
    for label, function in (("for the whole stage", run_parts), ("an array for each pass", run_and_dismiss)):
        patch = mock.patch.object(Cluster, "_run_parts", autospec=True, side_effect=function)
        with tempfile.TemporaryDirectory(dir=".") as exp, patch as passes:
            results = kaldi_dt.train_pmce(
                "data/train", "data/lang", options.ali, exp, cmd=options.cmd, acwt=options.acwt
            )
        print(f"| {label} | {passes.call_count} | {results['seconds']:.0f} |", flush=True)


if __name__ == "__main__":
    main()
