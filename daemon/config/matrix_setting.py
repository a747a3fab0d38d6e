"""Settings that name a matrix in a file, or a place in a finite-element model."""

import hashlib
import re
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from structwatch.adapters.errors import InputError
from structwatch.daemon.config.secrets import folder_of_file


@dataclass(frozen=True)
class StoredMatrix:
    """It is read with the configuration, and known by its numbers and not by its file's name."""

    digest: str
    matrix: Any = field(compare=False, repr=False)

    @classmethod
    def from_setting(cls, setting: object, info: ValidationInfo) -> Self:
        from structwatch.adapters.records.matrices import read_matrix  # SciPy is slow to import

        if not isinstance(setting, str):
            raise ValueError('must name a file, such as "mass.mtx" or "model.mat:M"')
        named = re.fullmatch(r"(.*\.(?:npz|mat)):(.+)", setting, re.IGNORECASE)
        name, variable = named.groups() if named else (setting, None)
        try:
            matrix = read_matrix(folder_of_file(info) / name, variable)
        except InputError as error:
            raise ValueError(str(error)) from error
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        digest = hashlib.sha256(repr(tuple(map(int, matrix.shape))).encode())
        for numbers in (matrix.indptr, matrix.indices, matrix.data):
            digest.update(numbers.astype("<f8").tobytes())
        return cls(digest.hexdigest(), matrix)


Place = int | dict[int, float] | StoredMatrix


def _read_place(setting: object, info: ValidationInfo) -> Place:
    if isinstance(setting, str):
        return StoredMatrix.from_setting(setting, info)
    if type(setting) is int:
        return setting
    if isinstance(setting, dict) and all(
        dof.isdecimal() and type(weight) in (int, float) for dof, weight in setting.items()
    ):
        return {int(dof): float(weight) for dof, weight in setting.items()}
    raise ValueError('must be like 12, { 12 = -0.5, 14 = 0.5 } or "weights.mtx"')


def _identity(setting: Place) -> Any:
    return setting.digest if isinstance(setting, StoredMatrix) else setting


MatrixSetting = Annotated[
    StoredMatrix, PlainValidator(StoredMatrix.from_setting), PlainSerializer(_identity)
]
PlaceSetting = Annotated[Place, PlainValidator(_read_place), PlainSerializer(_identity)]
