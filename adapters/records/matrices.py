"""Matrices from Matrix Market, NPZ and MAT files. Nothing in a file is ever unpickled or run."""

import re
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from structwatch.adapters.errors import InputError, suggest
from structwatch.adapters.text import open_text

_MOST_ROWS = 10_000_000
_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array) (?:real|double|integer) (general|symmetric)"
)
_DAMAGED = (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)


def read_matrix(path: Path, variable: str | None = None) -> Any:
    """A sparse array; a vector comes as one row or column. `variable` picks one of several."""
    reader = {".npz": _read_npz, ".mat": _read_mat}.get(path.suffix.lower())
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    if reader is None:
        return _read_matrix_market(path)
    try:
        found = reader(path, variable)
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{path}: is a MAT file of version 7.3; save it with -v7") from error
    except (*_DAMAGED, io.matlab.MatReadError) as error:
        raise InputError(f"{path}: cannot be read as a matrix of numbers: {error}") from error
    if found.dtype.kind not in "fiu" or found.ndim > 2:
        raise InputError(f"{path}: must hold a matrix or a vector of real numbers")
    matrix: Any = found if sparse.issparse(found) else np.atleast_2d(found)
    return sparse.csr_array(matrix, dtype=np.float64)


def _read_npz(path: Path, variable: str | None) -> Any:
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path}: is not an NPZ file, or is cut short")
    with np.load(path, allow_pickle=False) as arrays:
        if variable is None and {"format", "shape", "data"} <= set(arrays):
            return _checked_indices(sparse.load_npz(path))
        return arrays[_choose(path, variable, list(arrays))]


def _read_mat(path: Path, variable: str | None) -> Any:
    name = _choose(path, variable, [name for name, *_ in io.whosmat(path)])
    return _checked_indices(io.loadmat(path, variable_names=[name])[name])


def _checked_indices(matrix: Any) -> Any:
    """Check a sparse matrix's indices, since SciPy would read out of bounds at a damaged one."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _choose(path: Path, variable: str | None, names: Collection[str]) -> str:
    if variable is None and len(names) != 1:
        listed = ", ".join(names) or "nothing"
        raise InputError(f'{path}: holds {listed}; name one, as in "{path.name}:K"')
    if variable is not None and variable not in names:
        raise InputError(f"{path}: holds no {variable}; {suggest(variable, names)}")
    return variable or next(iter(names))


def _read_matrix_market(path: Path) -> Any:
    """Boisvert 1996. SciPy's reader takes the 1,5 of a decimal comma for 1, without a word."""
    with open_text(path) as file:
        lines = [
            (n, words) for n, line in enumerate(file, 1) if (words := line.strip("\x1a").split())
        ]
    banner = _BANNER.fullmatch(" ".join(lines[0][1]).lower()) if lines else None
    if banner is None:
        raise InputError(
            f'{path}: must start like "%%MatrixMarket matrix coordinate real general" '
            "(or array, or symmetric), unless it is named .npz or .mat"
        )
    is_sparse, is_symmetric = banner[1] == "coordinate", banner[2] == "symmetric"
    lines = [line for line in lines if not line[1][0].startswith("%")]
    if not lines:
        raise InputError(f"{path}: ends before the line that gives its size")
    size = _numbers(path, *lines[0], 3 if is_sparse else 2)
    rows, columns = int(size[0]), int(size[1])
    if not all(0 < n <= _MOST_ROWS and n % 1 == 0 for n in size[:2]) or (
        is_symmetric and rows != columns
    ):
        raise InputError(f"{path}: line {lines[0][0]} is not the size of such a matrix")
    dense_count = rows * (rows + 1) // 2 if is_symmetric else rows * columns
    if len(lines) - 1 != (count := size[2] if is_sparse else dense_count):
        raise InputError(f"{path}: promises {count:.0f} entries but has {len(lines) - 1}")
    width = 3 if is_sparse else 1
    entries = np.array([_numbers(path, *line, width) for line in lines[1:]]).reshape(-1, width)
    if is_sparse:
        places = entries[:, :2]
        if (astray := ((places < 1) | (places > size[:2]) | (places % 1 != 0)).any(axis=1)).any():
            raise InputError(
                f"{path}: line {lines[1 + astray.argmax()][0]} is outside the matrix, "
                f"whose rows run from 1 to {rows} and columns from 1 to {columns}"
            )
        i, j = places.T.astype(np.int64) - 1
    else:
        j, i = np.triu_indices(rows) if is_symmetric else np.divmod(np.arange(dense_count), rows)
    matrix = sparse.csr_array((entries[:, -1], (i, j)), shape=(rows, columns))
    if is_symmetric and (i < j).any() and (i > j).any():
        raise InputError(f"{path}: says symmetric but lists both triangles; say general")
    return matrix + matrix.T - sparse.diags_array(matrix.diagonal()) if is_symmetric else matrix


def _numbers(path: Path, line: int, words: list[str], count: int) -> list[float]:
    try:
        # Fortran writes its exponents with a D.
        numbers = [float(word.lower().replace("d", "e")) for word in words]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(abs(number) < np.inf for number in numbers):
        raise InputError(
            f"{path}: line {line} must be {count} finite number{'s' * (count > 1)} such as 1.5e3, "
            f"with only spaces between, not {' '.join(words)[:60]!r}"
        )
    return numbers
