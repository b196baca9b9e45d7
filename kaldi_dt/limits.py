"""Sizes past which input is refused at once. All are far above real use."""

from kaldi_dt.errors import InputError

GIGABYTE = 1 << 30
WHOLE_FILE_BYTES = 2 * GIGABYTE  # A text or audio file, after unzipping.
# From a pipe or a compressed file: an object that states its size, and one whose end has to be looked for.
STREAMED_SIZED_BYTES = GIGABYTE
STREAMED_UNSIZED_BYTES = GIGABYTE // 4
COMPRESSED_VALUES = 1_000_000_000  # kaldi-native-io counts their bytes in 32 bits.
# A model's zip unpacks to at most WHOLE_FILE_BYTES, and to at most so many times its size beyond a first allowance.
ZIP_RATIO = 30
ZIP_ALLOWANCE = 16 << 20
ZIP_FILES = 1000
TOKEN_BYTES = 4096
PHONE_ID = 100_000
WORD_ID = 50_000_000
PDFS = 1_000_000
HMM_STATES = 256
TREE_DEPTH = 10_000
TREE_NODES = 2 * PDFS
TREE_TABLE = 250_000_000  # Questions times phones.
CONTEXT_WIDTH = 15
CONTEXT_FRAMES = 100  # On each side, for splicing and for deltas.
NETWORK_CONTEXT_FRAMES = 1000  # On each side.
DELTA_ORDER = 10
FEATURE_DIM = 20_000  # Also after splicing.
NGRAM_ORDER = 20


def check_limit(value: int, limit: int, what: str, file: object = None) -> None:
    """Raise an InputError about `file` if `value`, which the phrase `what` describes, is over `limit`."""
    if value > limit:
        raise InputError(f"{what} is over the limit of {limit:,}", "Check that the file is sound, or split it", file)
