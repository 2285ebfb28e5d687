"""Recognising a raw file's format by its content."""

from pathlib import Path

from fluxnb.errors import ReadError
from fluxnb.io import unpack
from fluxnb.io.delimited import DelimitedFile
from fluxnb.io.raw import RawFile
from fluxnb.io.toa5 import Toa5File, is_toa5


def open_raw(path: Path) -> RawFile:
    """Open a raw file of any known format. The message of a `ReadError` calls the file 'it'."""
    try:
        content = unpack.file_bytes(path)
    except OSError as error:
        raise ReadError(f"it cannot be opened ({error.strerror})") from None
    whole = True
    if content.startswith(unpack.GZIP_MAGIC):
        content, whole = unpack.gunzip(content)
    elif content.startswith(unpack.ZIP_MAGIC):
        content = unpack.only_member(unpack.unzip(content))
    text = unpack.plain_text(content)
    if is_toa5(text):
        return Toa5File(text, whole=whole)
    return DelimitedFile(text, whole=whole)
