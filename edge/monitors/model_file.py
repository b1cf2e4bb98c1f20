"""A trained model on disk: an .npz of plain numeric arrays, one of which holds a JSON header."""

import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from firmware_io.errors import InputError

FORMAT = 1
MAX_BYTES = 256 << 20
_HEADER = "header"
# What zipfile and NumPy's parser raise on damaged bytes.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, TokenError, SyntaxError),
    *(EOFError, OSError, RuntimeError, ValueError),
)

Arrays = Mapping[str, NDArray[Any]]
Header = TypeVar("Header", bound=msgspec.Struct)


class _Envelope(msgspec.Struct):
    format: int
    kind: str = ""
    model: Any = None


def save_model(path: Path, kind: str, header: msgspec.Struct, arrays: Arrays) -> None:
    """A model that is already at `path` is replaced whole or not at all."""
    text = np.frombuffer(msgspec.json.encode(_Envelope(FORMAT, kind, header)), np.uint8)
    contents: dict[str, Any] = {**arrays, _HEADER: text}
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as file:
            np.savez_compressed(file, **contents)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the model: {error.strerror}") from error


def check_writable(path: Path) -> None:
    """For use before training, so that a mistyped path does not waste it."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: the model needs a file name in a folder that exists")


def load_model(path: Path, kind: str, header_type: type[Header]) -> tuple[Header, Arrays]:
    """The arrays are numeric, finite and pass their checksums. The caller checks their shapes."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such model file")
    try:
        arrays = _read_arrays(path)
        if _HEADER not in arrays:
            raise InputError(f"{path}: not a model from `rotorwatch train`: it has no header")
        envelope = msgspec.json.decode(arrays.pop(_HEADER).tobytes(), type=_Envelope)
        if envelope.format != FORMAT:
            raise InputError(
                f"{path}: the model has format {envelope.format}; this release reads {FORMAT}"
            )
        if envelope.kind != kind:
            raise InputError(f"{path}: this is a {envelope.kind!r} model, not a {kind!r} model")
        return msgspec.convert(envelope.model, header_type), arrays
    except (*_DAMAGE, msgspec.MsgspecError) as error:
        cause = str(error).partition("\n")[0] or "it is cut short"
        raise InputError(f"{path}: the model file is damaged: {cause}") from error


def _read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"it claims more than {MAX_BYTES >> 20} MB")
        for entry in archive.infolist():
            name = entry.filename.removesuffix(".npy")
            with archive.open(entry) as member:
                np.lib.format.read_magic(member)
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
                data = member.read()
            if dtype.kind not in "biuf" or len(data) != math.prod(shape) * dtype.itemsize:
                raise ValueError(f"{name!r} is not a whole array of numbers")
            array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
            if not np.isfinite(array).all():
                raise ValueError(f"{name!r} holds values that are not finite")
            arrays[name] = array
    return arrays
