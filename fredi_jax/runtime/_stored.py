"""Screenings and edge classifiers on disk: safetensors files with a JSON record in the header."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import safetensors
import safetensors.numpy
from pydantic import BaseModel

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file
from fredi_jax._base.formats.records import damaged, read_record

_ENDING = ".safetensors"
_REMEDY = "Write it again."


def check_name(path: PathLike) -> None:
    """Refuse a name that would mislead about the format."""
    if Path(path).suffix.lower() != _ENDING:
        raise InputError(f"{path}: this is written as {_ENDING}. End the name in that.")


class Header(BaseModel):
    """The record of one kind of file. It is stored under the metadata key `kind`."""

    kind: ClassVar[str]
    newest: ClassVar[int]

    def write(self, path: PathLike, tensors: Mapping[str, Any]) -> None:
        check_name(path)
        record = json.dumps({"format_version": self.newest, **self.model_dump()})
        arrays = {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}
        with atomic_file(path) as draft:
            draft.write_bytes(safetensors.numpy.save(arrays, {self.kind: record}))

    @classmethod
    def read(cls, path: PathLike) -> tuple[Self, dict[str, np.ndarray]]:
        Path(path).open("rb").close()  # its errors name the file, unlike the library's
        try:
            with safetensors.safe_open(path, "numpy") as file:
                if cls.kind not in (file.metadata() or {}):
                    raise InputError(f"{path}: this file holds no {cls.kind}.")
                record = read_record(
                    path,
                    cls.kind,
                    file.metadata()[cls.kind],
                    cls.model_validate,
                    newest=cls.newest,
                    remedy=_REMEDY,
                )
                names = file.keys()
                return record, {name: file.get_tensor(name) for name in names}
        except (safetensors.SafetensorError, AttributeError, TypeError) as error:
            raise cls.damaged(path, str(error)) from error

    @classmethod
    def damaged(cls, path: PathLike, cause: str) -> InputError:
        return damaged(path, cls.kind, cause, _REMEDY)
