"""The choice of a recording's channel."""

from dataclasses import dataclass

from kaldi_dt.stages.framework.options import DataPassOptions, option


@dataclass(frozen=True)
class ChannelOptions(DataPassOptions):
    """For a stage that computes features from audio."""

    channel: int | None = option(
        None,
        "channel to use, from 0, where `segments` names none; auto is the configuration's, or else the first",
        least=-1,
    )
