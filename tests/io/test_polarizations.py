import numpy as np
import pytest
import scipy.io

import jaxnft as nft
from tests.truth import MANAKOV, error, turning

GRID = nft.Grid(64, 24.0)
Q = turning(GRID.t) * np.exp(0.3j)
T, (X, Y) = GRID.t, Q
PARTS = {"XI": X.real, "XQ": X.imag, "YI": Y.real, "YQ": Y.imag}


def table(path, columns, header=True):
    rows = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    path.write_text("\n".join([",".join(columns)] * header + rows))


def mat(path, variables):
    scipy.io.savemat(path, variables, appendmat=False)


NAMED = {
    "complex columns": (table, {"t": T, "Ey": Y, "Ex": X}),
    "four columns": (table, {"Time": T, **dict(reversed(PARTS.items()))}),
    "re and im": (
        table,
        {"t": T, "Ex_re": X.real, "Ex_im": X.imag, "Re(Ey)": Y.real, "Im(Ey)": Y.imag},
    ),
    "two variables": (mat, {"Ex": X, "Ey": Y, "t": T}),
    "four variables": (mat, PARTS | {"t": T}),
}


@pytest.mark.parametrize(("write", "contents"), NAMED.values(), ids=NAMED)
def test_named_polarizations_are_read_as_two_or_asked_about(tmp_path, write, contents):
    write(tmp_path / "file", contents)
    q, grid = nft.read_pulse(tmp_path / "file", equation=MANAKOV)
    assert error(q, Q) < 1e-15 and grid.duration == pytest.approx(24)
    with pytest.raises(ValueError, match=r"two polarizations.*Manakov\(\)"):
        nft.read_pulse(tmp_path / "file")


@pytest.mark.parametrize("array", [Q, Q.T, np.array([Q, Q, Q])], ids=["rows", "columns", "stack"])
def test_an_array_with_an_axis_of_two(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    q, _ = nft.read_pulse(tmp_path / "a.npy", duration=24, equation=MANAKOV)
    np.testing.assert_array_equal(q, np.broadcast_to(Q, (*array.shape[:-2], 2, 64)))


def test_unnamed_columns_need_names(tmp_path):
    table(tmp_path / "a.csv", PARTS, header=False)
    mat(tmp_path / "a.mat", {"data": np.transpose([*PARTS.values()])})
    for path in (tmp_path / "a.csv", tmp_path / "a.mat"):
        with pytest.raises(ValueError, match="--columns"):
            nft.read_pulse(path, duration=24, equation=MANAKOV)
        q, _ = nft.read_pulse(path, duration=24, columns="xi,xq,yi,yq", equation=MANAKOV)
        np.testing.assert_array_equal(q, Q)


def test_one_polarization_can_be_chosen_and_is_never_taken_for_two(tmp_path):
    mat(tmp_path / "a.mat", {"Ex": X, "Ey": Y, "t": T})
    np.testing.assert_array_equal(nft.read_pulse(tmp_path / "a.mat", variable="Ey").q, Y)
    mat(tmp_path / "b.mat", {"I": X.real, "Q": X.imag, "t": T})
    with pytest.raises(ValueError, match="two polarizations were asked for"):
        nft.read_pulse(tmp_path / "b.mat", equation=MANAKOV)


def test_physical_units_use_eight_ninths_of_gamma(tmp_path):
    fiber = nft.Fiber(time_scale_ps=50.0)
    x, y = Q * np.sqrt(9 / 8 * fiber.power_unit_w)
    mat(tmp_path / "a.mat", {"Ex": x, "Ey": y, "t": 50 * T})
    q, _ = nft.read_pulse(tmp_path / "a.mat", fiber=fiber, time_unit="ps", equation=MANAKOV)
    assert error(q, Q) < 1e-14
