"""Text files in the encodings that editors and spreadsheets save, and unpacking within limits."""

import codecs
import contextlib
import gzip
import io
import itertools
import logging
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from charset_normalizer import from_bytes

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.formats import signatures
from fredi_jax._base.sheets import naming

_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE_BYTES = 2**16

_log = logging.getLogger(__name__)


def read_text(path: PathLike, limit_bytes: int) -> str:
    """The text of a file or a pipe, which may be gzipped, and may unpack to `limit_bytes`."""
    with naming(path), Path(path).open("rb") as file:
        if (found := signatures.of_file(path)) and found.key != "gzip":
            raise signatures.WrongFormatError(path, found)
        # One read would reserve the whole limit, however small the file.
        parts = iter(lambda: file.read(2**16), b"")
        data = b"".join(itertools.islice(parts, (limit_bytes >> 16) + 1))
        if len(data) > limit_bytes:
            raise InputError(f"larger than the limit of {limit_bytes >> 20:,} MiB.")
        if data.startswith(b"\x1f\x8b"):
            data = _gunzip(data, limit_bytes)
    return decode_text(path, data)


def _gunzip(data: bytes, limit_bytes: int) -> bytes:
    """A gzip states no size that can be trusted, so it is measured before any of it is kept."""
    try:
        with gzip.open(io.BytesIO(data)) as file:
            if file.seek(limit_bytes + 1) > limit_bytes:
                raise InputError(f"unpacks to {_over(limit_bytes)}")
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"a damaged gzip file ({error}). Download it again.") from error


@contextlib.contextmanager
def unzipping(
    path: Path, limit_bytes: int, kind: str, remedy: str = "Save it again."
) -> Iterator[zipfile.ZipFile]:
    """A `kind` of file that is a zip. Its directory gives its size; zipfile reads no more."""
    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > limit_bytes:
                raise InputError(f"unpacks to {size >> 20:,} MiB, {_over(limit_bytes)}")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"not a readable {kind} ({error}). {remedy}") from error


def _over(limit_bytes: int) -> str:
    return f"over the limit of {limit_bytes >> 20:,} MiB. Save a part of it."


def decode_text(path: PathLike, data: bytes) -> str:
    """`data` as text with "\\n" line ends and no byte-order mark. `path` names it in messages."""
    if found := signatures.of_bytes(data):
        raise signatures.WrongFormatError(path, found)
    try:
        text = _decode(path, data)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: not text, nor of a known format. If it is text, save as UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _decode(path: PathLike, data: bytes) -> str:
    # UTF-32's little-endian mark starts with UTF-16's, so it comes first.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if data[:_SAMPLE_BYTES].count(0) > len(data[:_SAMPLE_BYTES]) // 10:
        # Without a mark, the zero half of each ASCII character gives the byte order away.
        big_endian = data[:256:2].count(0) > data[1:256:2].count(0)
        return data.decode("utf-16-be" if big_endian else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        encoding = "utf-8" if _is_mostly_utf8(data) else _code_page(data)
    # Numbers read the same in every candidate, so a wrong guess can only garble names.
    _log.warning("%s is not valid UTF-8, and was read as %s. Check its names.", path, encoding)
    return data.decode(encoding, errors="replace")


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether valid characters beyond ASCII outnumber the stray bytes."""
    text = data.decode("utf-8", errors="replace")
    return len(text) - len(text.encode("ascii", errors="ignore")) > 2 * text.count("\ufffd")


def _code_page(data: bytes) -> str:
    """Western European, unless the lines with other characters read better in another page."""
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    guesses = from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = guesses.best()
    western = (g for g in guesses if "cp1252" in g.could_be_from_charset)
    if best is None or any(guess.chaos <= best.chaos + 0.1 for guess in western):
        return "cp1252"
    return best.encoding
