"""The container of codecs, models and profiles: an npz file with a versioned JSON header."""

import hashlib
import io
import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.errors import InputError

MAX_BYTES = 64 << 20  # packed or unpacked
_MAX_MEMBERS = 512
_HEADER = "header.json"
_HASH_DIGITS = 16


@dataclass(frozen=True, eq=False)
class Archive:
    format: str  # "codec", "model" or "profile"
    version: int
    meta: Mapping[str, Any]
    arrays: Mapping[str, NDArray]

    @cached_property
    def hash(self) -> str:
        """Identifies the content, however the zip file was written."""
        header = [self.format, self.version, self.meta]
        digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
        for name, array in sorted(self.arrays.items()):
            digest.update(json.dumps([name, array.dtype.str, array.shape]).encode())
            digest.update(array.tobytes())
        return digest.hexdigest()[:_HASH_DIGITS]

    def to_bytes(self) -> bytes:
        header = {"format": self.format, "version": self.version, "hash": self.hash}
        members = {_HEADER: json.dumps({**header, "meta": self.meta}, sort_keys=True).encode()}
        for name, array in sorted(self.arrays.items()):
            member = io.BytesIO()
            np.save(member, np.asarray(array, order="C"), allow_pickle=False)
            members[f"{name}.npy"] = member.getvalue()
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as file:
            for name, content in members.items():
                # ZipInfo's fixed date makes equal content give equal bytes.
                file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        return packed.getvalue()

    @classmethod
    def from_bytes(
        cls, data: bytes, format: str, newest_version: int, max_bytes: int = MAX_BYTES
    ) -> "Archive":
        with reporting_damage(format), zipfile.ZipFile(io.BytesIO(data)) as file:
            members = file.infolist()
            if len(members) > _MAX_MEMBERS or sum(m.file_size for m in members) > max_bytes:
                raise InputError(f"the {format} file unpacks to more than {max_bytes:,} bytes")
            header = json.loads(_read_member(file, file.getinfo(_HEADER)))
            if header["format"] != format:
                raise InputError(f"expected a {format} file, not a {header['format']!r:.40} file")
            if not 1 <= header["version"] <= newest_version:
                raise InputError(
                    f"the {format} file has format version {header['version']}, and this "
                    f"release reads up to {newest_version}: upgrade digitwire"
                )
            arrays = {
                member.filename.removesuffix(".npy"): _parse_array(_read_member(file, member))
                for member in members
                if member.filename != _HEADER
            }
            archive = cls(format, header["version"], dict(header["meta"]), arrays)
            if archive.hash != header["hash"]:
                raise ValueError("its content does not match its hash")
            return archive


def format_of(data: bytes) -> str:
    """What an archive of any version says that it holds. Empty for other data."""
    with suppress(InputError), reporting_damage(""), zipfile.ZipFile(io.BytesIO(data)) as file:
        if (header := file.getinfo(_HEADER)).file_size <= MAX_BYTES:
            return str(json.loads(_read_member(file, header))["format"])
    return ""


def _read_member(file: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("unsupported compression")
    with file.open(member) as stream:
        return stream.read(member.file_size)  # bounded, whatever the stream inflates to


def _parse_array(content: bytes) -> NDArray:
    # np.load would allocate whatever shape the header claims before it reads the data.
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if fortran_order or dtype.kind not in "fiub":
        raise ValueError("an array is not a plain array of numbers")
    array = np.frombuffer(content, dtype, math.prod(shape), stream.tell()).reshape(shape).copy()
    if not np.isfinite(array).all():
        raise ValueError("an array holds NaN or infinity")
    return array


@contextmanager
def reporting_damage(format: str) -> Iterator[None]:
    """Turn whatever a parser trips over into one clear error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"damaged or not a digitwire {format} file: {cause:.200}") from None


def read_file(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES >> 20} MiB")
    return data


def write_file(path: Path, data: bytes) -> None:
    """Replace the file whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
