import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import jaxnft as nft
from tests.truth import complex_noise, error

GRID = nft.Grid(40, 7.3, 0.4)
T, Q, STACK = GRID.t, complex_noise(0, 40), complex_noise(1, 5, 40)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[f"capture/{name}"] = values


def write_mat73(path, arrays):
    """As MATLAB lays it out: a 512-byte header, reversed axes, and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values).T
            pairs = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file[name] = pairs if np.iscomplexobj(values) else values
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.arange(65, 105, dtype=np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


WRITERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays, fs=1.0),
    "v5.mat": lambda path, arrays: scipy.io.savemat(path, arrays | {"note": "text"}),
    "v7.mat": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v73.mat": write_mat73,
    "a.h5": write_hdf5,
}
LAYOUTS = {
    "vectors": ({"t": T, "q": Q}, Q),
    "columns": ({"Time": T[:, None], "signal": Q[:, None]}, Q),
    "single": ({"t": np.float32(T), "u": np.complex64(Q)}, Q),
    "real": ({"t": T, "x": Q.real}, Q.real),
    "I and Q": ({"t": T, "Q": Q.imag, "I": Q.real}, Q),
    "pairs": ({"t": T, "q": np.c_[Q.real, Q.imag]}, Q),
    "table": ({"data": np.c_[T, Q.real, Q.imag]}, Q),
    "table in rows": ({"data": np.array([T, Q])}, Q),
    "stack": ({"t": T, "q": STACK.T}, STACK),
    "stack of pairs": ({"t": T, "q": np.stack([STACK.real, STACK.imag], -1)}, STACK),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_format_and_layout(tmp_path, name, layout):
    arrays, truth = LAYOUTS[layout]
    WRITERS[name](tmp_path / name, arrays)
    q, grid = nft.read_pulse(tmp_path / name)
    assert q.dtype == complex and error(q, truth) < 1e-7 and error(grid.t, T) < 1e-7


@pytest.mark.parametrize("name", WRITERS)
def test_several_variables_and_truncated_files_are_named(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"tx": Q, "rx": 2 * Q})
    with pytest.raises(ValueError, match="(tx.*rx|rx.*tx).*--variable"):
        nft.read_pulse(path, duration=1.0)
    variable = "capture/rx" if name == "a.h5" else "rx"
    np.testing.assert_array_equal(nft.read_pulse(path, variable=variable, duration=1.0).q, 2 * Q)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(ValueError, match="damaged or truncated"):
        nft.read_pulse(path, variable=variable, duration=1.0)


def test_a_large_stack_needs_its_axis(tmp_path):
    stack = complex_noise(2, 30, 50)
    np.save(tmp_path / "a.npy", stack)
    with pytest.raises(ValueError, match="--axis 0 or --axis 1"):
        nft.read_pulse(tmp_path / "a.npy", dt=1.0)
    np.testing.assert_array_equal(nft.read_pulse(tmp_path / "a.npy", dt=1.0, axis=0).q, stack.T)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap()] * 3))
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "a.pkl"):
        with pytest.raises(ValueError, match="pickle"):
            nft.read_pulse(tmp_path / name, dt=1.0)


def test_limits_are_read_from_the_header(tmp_path):
    header = {"descr": "<c16", "fortran_order": False}
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, header | {"shape": (10**11,)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("q.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header | {"shape": (10**6, 10**6)})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("q", (10**11,), complex, chunks=(1000,))
    with open(tmp_path / "a.csv", "wb") as file:
        file.truncate(2**30)
    for name in ("a.npy", "a.npz", "a.h5", "a.csv"):
        with pytest.raises(ValueError, match="limit"):
            nft.read_pulse(tmp_path / name, dt=1.0)


def test_a_wrong_type_is_named(tmp_path):
    (tmp_path / "a.mat").write_text("1,2,3\n")
    with pytest.raises(ValueError, match=r"not a \.mat file"):
        nft.read_pulse(tmp_path / "a.mat")
