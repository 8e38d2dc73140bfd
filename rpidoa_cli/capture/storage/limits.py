"""The sizes past which an input is refused. docs/formats.md lists them."""

from rpidoa_cli.errors import RpidoaError
from rpidoa_cli.quantities import MOST_CHANNELS

METADATA_BYTES = 64 << 20
METADATA_DEPTH = 64
MEMBERS = 50_000
STRETCHES = 100_000
TEXT_BYTES = 128 << 20
LOADED_BYTES = 2 << 30
RESCANNED_BYTES = 4 << 30
RESCANNED_STREAMS = 16


def check_channels(channels: int, remedy: str = "Check the channel count in its metadata") -> None:
    if channels > MOST_CHANNELS:
        raise RpidoaError(f"it has {channels:,} channels, and the limit is {MOST_CHANNELS:,}", remedy)


def check_metadata_size(size_bytes: int) -> None:
    if size_bytes > METADATA_BYTES:
        raise RpidoaError(
            f"the metadata is larger than the limit of {METADATA_BYTES >> 20} MiB",
            "Check that it is metadata, or split the recording",
        )


def check_members(count: int) -> None:
    if count > MEMBERS:
        raise RpidoaError(f"it has more members than the limit of {MEMBERS:,}", "Save the capture in a file of its own")


def check_stretches(count: int) -> None:
    if count > STRETCHES:
        raise RpidoaError(
            f"gaps, retunes or tags break it into more stretches than the limit of {STRETCHES:,}",
            "Record it in shorter parts, or with fewer of those",
        )


def check_loaded_size(size_bytes: int, remedy: str) -> None:
    if size_bytes > LOADED_BYTES:
        cause = f"{size_bytes / 2**30:.1f} GiB would have to be loaded whole, and the limit is {LOADED_BYTES >> 30} GiB"
        raise RpidoaError(cause, remedy)


def check_rescans(streams: int, unpacked_bytes: int) -> None:
    """In a compressed tar, each stream needs a decompressor of its own that first passes the others."""
    if streams > RESCANNED_STREAMS and streams * unpacked_bytes > RESCANNED_BYTES:
        raise RpidoaError(
            f"a compressed tar of this size is past the limit of {RESCANNED_STREAMS} streams",
            "Decompress it with gunzip or unxz, and name the .sigmf file",
        )


def check_text_size(size_bytes: int) -> None:
    if size_bytes > TEXT_BYTES:
        raise RpidoaError(
            f"it is text of more than the limit of {TEXT_BYTES >> 20} MiB",
            "Save the samples with numpy.save, or in MATLAB with -v7.3",
        )
