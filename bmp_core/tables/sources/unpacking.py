"""Compressed files and archives, unpacked into scratch files. The kind is told by the first bytes."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.tables.sources.files import File, is_data, partition_of

UNPACKED_BYTES = 4 * 2**30  # of one compressed file or archive
ZIP_MARK = b"PK\x03\x04"
_BLOCK = 2**22
_ZSTD_MARK = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"
_CODECS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    _ZSTD_MARK: lambda path: pa.input_stream(pa.OSFile(bytes(path)), "zstd"),
}
_OTHER_PACKINGS = rb"(?s)7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY|.{257}ustar[ \0]"
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    pa.ArrowException,
)


def unpacked(file: File) -> Iterator[File]:
    """The file, or those packed in it, as plain files on disk. Each lasts until the next is drawn."""
    with file.on_disk() as path:
        yield from _contents(replace(file, location=str(path), store=None), [UNPACKED_BYTES], depth=0)


def _contents(file: File, room: list[int], depth: int) -> Iterator[File]:
    """`room` holds the bytes that may still be unpacked."""
    path, head = Path(file.location), file.head(512)
    codec = next((codec for mark, codec in _CODECS.items() if re.match(mark, head)), None)
    is_archive = head.startswith(ZIP_MARK) and _is_archive(file)
    if re.match(_OTHER_PACKINGS, head) or (depth == 2 and (codec or is_archive)):
        raise refusal(file.name, "the file is packed in a way that is not read; use gz, bz2, xz, zstd or zip")
    if codec:
        yield from _unpack(file, partial(codec, path), room, depth)
    elif is_archive:
        with zipfile.ZipFile(path) as archive:
            members = _members(file, archive, room[0])
            for member in members:
                name = file.name if file.member else f"{file.name}#{member.filename}"
                partition = file.partition + partition_of(member.filename.split("/"))
                inner = File(name, "", member.file_size, partition, alone=file.alone and len(members) == 1)
                yield from _unpack(inner, partial(archive.open, member), room, depth)
    else:
        yield file


def _is_archive(file: File) -> bool:
    try:
        with zipfile.ZipFile(file.location) as archive:
            return not _WORKBOOK_PARTS.intersection(archive.namelist())
    except _DAMAGE:
        if file.name.lower().endswith(".zip"):
            raise refusal(file.name, "cannot be unpacked: the archive is damaged or cut short") from None
        return False


def _members(file: File, archive: zipfile.ZipFile, room: int) -> list[zipfile.ZipInfo]:
    members = [each for each in archive.infolist() if not each.is_dir() and is_data(each.filename.split("/"))]
    names = sorted(each.filename for each in members)
    if file.member is not None:
        members = [each for each in members if each.filename == file.member]
    if not members:
        wanted = "of data" if file.member is None else f"{quoted(file.member)}; it has {listed(names)}"
        raise refusal(file.name, f"the archive has no file {wanted}")
    if any(each.flag_bits & 1 for each in members):
        raise refusal(file.name, "the archive is locked with a password")
    _check_room(file, room - sum(each.file_size for each in members))
    return sorted(members, key=lambda each: each.filename.split("/"))


def _unpack(file: File, opener: Callable[[], Any], room: list[int], depth: int) -> Iterator[File]:
    with TemporaryDirectory(prefix="bmp-") as scratch:
        path = Path(scratch, "unpacked")
        try:
            with opener() as packed, path.open("wb") as plain:
                while block := packed.read(_BLOCK):
                    room[0] -= len(block)
                    _check_room(file, room[0])
                    plain.write(block)
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or error
            raise refusal(file.name, f"cannot be unpacked: {cause}") from None
        yield from _contents(replace(file, location=str(path), size=path.stat().st_size), room, depth + 1)


def _check_room(file: File, room: int) -> None:
    if room < 0:
        cause = f"unpacks to more than the limit of {UNPACKED_BYTES:,} bytes; split it, or save it as Parquet"
        raise refusal(file.name, cause)
