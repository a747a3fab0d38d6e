"""Matrices in files, and the configuration that names them."""

import numpy as np
import pytest
from scipy import io, sparse

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.matrices import read_matrix
from structwatch.daemon.config import load_config
from structwatch.daemon.config.identity import describe_model
from structwatch.daemon.fitting.job import Job
from structwatch.daemon.monitoring.monitor import Monitor

K = np.array([[200.0, -100.0], [-100.0, 100.0]])
HEAD = "%%MatrixMarket matrix coordinate real symmetric\n"


def structure(folder, stiffness):
    io.mmwrite(folder / "mass.mtx", np.eye(2))
    (folder / "site.toml").write_text(f"""
        [[structure]]
        name = "pier"
        sample_rate_hz = 50
        model = {{ kind = "matrices", mass = "mass.mtx", stiffness.all = "{stiffness}" }}
        channel = [
          {{ name = "ground", floor = 0, at = {{ 0 = 1, 1 = 1 }} }},
          {{ name = "gauge", at = {{ 0 = -1, 1 = 1 }}, quantity = "strain", unit = "microstrain" }},
        ]""")
    return load_config(folder / "site.toml").structures[0]


def test_a_model_is_known_by_its_numbers_in_any_format(tmp_path):
    io.mmwrite(tmp_path / "sparse.mtx", sparse.coo_array(K), symmetry="symmetric")
    io.mmwrite(tmp_path / "dense.mtx", K, symmetry="symmetric")
    sparse.save_npz(tmp_path / "k.npz", sparse.csc_array(K))
    np.savez(tmp_path / "both.npz", K=K, other=2 * K)
    io.savemat(tmp_path / "k.mat", {"K": sparse.csc_array(K)})
    names = ["sparse.mtx", "dense.mtx", "k.npz", "both.npz:K", "k.mat"]
    (described,) = {describe_model(structure(tmp_path, name)) for name in names}
    io.savemat(tmp_path / "k.mat", {"K": 1.01 * K})
    assert describe_model(structure(tmp_path, "k.mat")) != described
    assert Monitor(structure(tmp_path, "k.npz")).model.input_columns.tolist() == [0]


def test_a_dense_file_is_read_by_columns(tmp_path):
    io.mmwrite(tmp_path / "a.mtx", np.arange(6.0).reshape(2, 3))
    assert read_matrix(tmp_path / "a.mtx").toarray().tolist() == [[0, 1, 2], [3, 4, 5]]


def test_a_pickle_is_not_opened(tmp_path):
    np.savez(tmp_path / "k.npz", K=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="cannot be read as a matrix"):
        read_matrix(tmp_path / "k.npz")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("k.mtx", "1 1 5", "must start like"),
        ("k.mtx", HEAD + "2 2 1\n1 1 1,5", "line 3 must be 3 finite numbers"),
        ("k.mtx", HEAD + "2 2 2\n1 1 5", "promises 2 entries but has 1"),
        ("k.mtx", HEAD + "2 2 1\n0 0 5", "line 3 is outside"),
        ("k.mtx", HEAD + "2 2 2\n1 2 5\n2 1 5", "both triangles"),
        ("k.npz", "text", "not an NPZ file"),
        ("k.mat", "text", "cannot be read"),
    ],
)
def test_a_faulty_file_is_refused_with_its_setting(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=rf"stiffness\.all.*{message}"):
        structure(tmp_path, name)


def test_a_background_fit_gets_the_same_matrices_or_says_that_they_changed(tmp_path):
    io.mmwrite(tmp_path / "k.mtx", K)
    encoded = Job(structure(tmp_path, "k.mtx"), tmp_path, 1.0, 2.0).encode()
    assert Job.decode(encoded).structure.name == "pier"
    io.mmwrite(tmp_path / "k.mtx", 2 * K)
    with pytest.raises(InputError, match="has changed"):
        Job.decode(encoded)
