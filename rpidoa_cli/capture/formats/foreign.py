"""Names the files that are not read, so that nobody is told to take them as raw samples."""

import re
from pathlib import Path

from rpidoa_cli.errors import RpidoaError

_EXPORT = "Export its samples as SigMF, HDF5 or .npy"
_UNPACK = "Unpack it, and name the capture inside"
_NO_SAMPLES = "Name a recording of IQ samples"
_PICKLE = "a pickle, which is never opened as it can run code", "Save it with numpy.save"
_PICKLE_SUFFIXES = (".pkl", ".pickle", ".joblib")
# Each signature is long enough that samples do not begin with it by chance.
_KINDS = {
    rb"\x80[\x04\x05](\x95.{4}\0{4}|[BX\x8e\x96].{4}|[\]}]\x94)": _PICKLE,
    rb"(\x80[\x02\x03])?\(*(c[\w.]+\n\w+\n[pq]|[\]}]q[\0\x01]|\([dl]p\d\n)|\x80[\x02\x03]\(*[BX].{3}\0": _PICKLE,
    rb"\x89PNG\r\n": ("a PNG image", _NO_SAMPLES),
    rb"\xff\xd8\xff[\xdb\xe0-\xef]": ("a JPEG image", _NO_SAMPLES),
    rb"GIF8[79]a": ("a GIF image", _NO_SAMPLES),
    rb"II\*\0|MM\0\*": ("a TIFF image", _NO_SAMPLES),
    rb"%PDF-": ("a PDF document", _NO_SAMPLES),
    rb"\x7fELF": ("a program", _NO_SAMPLES),
    rb".{4}ftyp|\x1aE\xdf\xa3|RIFF.{4}(AVI |WEBP)": ("a video or an image", _NO_SAMPLES),
    rb"7z\xbc\xaf\x27\x1c": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"PK\x05\x06": ("an empty zip archive", _NO_SAMPLES),
    rb"BZh[1-9]1AY&SY": ("compressed with bzip2", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    rb"PAR1\x15": ("a Parquet table", _EXPORT),
    rb"ARROW1\0": ("an Arrow table", _EXPORT),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"\xd0\xcf\x11\xe0\xa1\xb1": ("an Office document", "Save its table as CSV"),
    rb"TDS[mh].\0": ("a TDMS file of National Instruments", _EXPORT),
    rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)|\n\r\r\n.{4}(\x4d\x3c|\x1a\x2b)": (
        "a pcap file of network packets",
        _EXPORT,
    ),
    rb"BLUE(EEEI|IEEE)": ("an X-Midas BLUE file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a classic netCDF file", _EXPORT),
    rb"SIMPLE  = ": ("a FITS file", _EXPORT),
    rb"#ROSBAG|\x89MCAP": ("a ROS bag", _EXPORT),
    rb"fLaC|OggS\0|ID3[\x02-\x04]\0|FORM.{4}AIF|caff\0\x01|riff\x2e\x91": (
        "audio that is not WAV",
        "Convert it to WAV",
    ),
    rb"Octave-1-[LB]": ("in Octave's binary format", "Save it with -v7 or -hdf5"),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the capture itself with git lfs pull"),
}


def foreign_error(path: Path, head: bytes) -> RpidoaError | None:
    """What the file is, if that is known from its first bytes or its name."""
    kind = next((kind for signature, kind in _KINDS.items() if re.match(signature, head, re.DOTALL)), None)
    if kind is None and path.suffix.lower() in _PICKLE_SUFFIXES:
        kind = _PICKLE
    return RpidoaError(f"it is {kind[0]}", kind[1]) if kind else None
