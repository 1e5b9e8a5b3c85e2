"""Path loss in NumPy, MATLAB and Excel files."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from cfgym import InputError, read_site

STACK = np.random.default_rng(0).uniform(70, 100, (4, 3, 5))


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")


@pytest.mark.parametrize("loss", [STACK, STACK[0]])
def test_every_binary_format_gives_the_same_site(tmp_path, loss):
    matlab = np.moveaxis(loss, 0, -1) if loss.ndim == 3 else loss
    np.save(tmp_path / "a.npy", loss)
    np.savez_compressed(tmp_path / "b.npz", pl=loss, carrier=3.5)
    savemat(tmp_path / "c.MAT", {"PL": matlab, "note": "hall"}, appendmat=False)
    save_v73(tmp_path / "d.mat", PL=matlab, M=np.ones((1, 1)))
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_site(path).path_loss_db, loss.reshape(-1, 3, 5))
        path.write_bytes(path.read_bytes()[:150])
        with pytest.raises(InputError, match=path.name):
            read_site(path)


def test_several_matrices_need_a_name(tmp_path):
    np.savez(path := tmp_path / "two.npz", a=STACK[0], b=STACK[1])
    with pytest.raises(InputError, match="--variable"):
        read_site(path)
    np.testing.assert_array_equal(
        read_site(path, variable="b", transpose=True).path_loss_db[0], STACK[1].T
    )


def test_an_index_in_an_array_is_asked_about(tmp_path):
    np.save(path := tmp_path / "a.npy", np.column_stack([[101, 102, 103], STACK[0]]))
    with pytest.raises(InputError, match="--index-column"):
        read_site(path)
    np.testing.assert_array_equal(read_site(path, index_column=True).path_loss_db[0], STACK[0])


def test_no_pickle_is_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(tmp_path / "objects.npy", np.array([[Trap()]]))
    with pytest.raises(InputError, match="no array of plain numbers"):
        read_site(tmp_path / "objects.npy")
    assert not (tmp_path / "ran").exists()


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive, archive.open("a.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "big.mat", "w") as file:
        file.create_dataset("a", (10**6, 10**6), float, chunks=True)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="size limit"):
            read_site(path)
