"""Samples are the same points in whichever coordinates and file they come."""

import numpy as np
import pytest

from hrdf_ros.errors import InputError
from hrdf_ros.files.tables import table
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.samples import read_samples
from hrdf_ros.sphere.geometry import normalize, to_angles

RANDOM = np.random.default_rng(0)
POINTS = normalize(RANDOM.normal(size=(40, 3)))
QUATERNIONS = normalize(RANDOM.normal(size=(40, 4)))
WEIGHTS = RANDOM.uniform(1.0, 5.0, 40)
AZIMUTH, ELEVATION = np.degrees(to_angles(POINTS))


@pytest.fixture
def read(tmp_path):
    def read(header, *columns, **options):
        path = tmp_path / "samples.csv"
        np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
        return read_samples(path, TableOptions(**options))

    return read


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("x,y,z", [POINTS]),
        ("", [POINTS]),
        ("Z,Y,X", [POINTS[:, ::-1]]),
        ("id,nx,ny,nz", [np.arange(40), POINTS]),
        ("x (mm),y (mm),z (mm)", [POINTS * WEIGHTS[:, None]]),
        ("azimuth,elevation", [np.radians(AZIMUTH), np.radians(ELEVATION)]),
        ("Azimuth (deg),Zenith (deg)", [AZIMUTH, 90.0 - ELEVATION]),
        ("azimuth (gon),elevation (gon)", [AZIMUTH / 0.9, ELEVATION / 0.9]),
        ("Latitude,Longitude", [ELEVATION, AZIMUTH]),
        ("lat,lon,elevation (m)", [ELEVATION, AZIMUTH % 360.0, 100.0 * WEIGHTS]),
        ("dec,inc", [-AZIMUTH % 360.0, -ELEVATION]),
    ],
)
def test_directions(read, header, columns):
    samples = read(header, *columns)
    np.testing.assert_allclose(samples.mixture.points, POINTS, atol=1e-14)
    assert np.ptp(samples.mixture.weights) == 0.0
    assert not samples.quaternions


@pytest.mark.parametrize(
    ("header", "order", "flag"),
    [
        ("qx,qy,qz,qw", [0, 1, 2, 3], None),
        ("w,x,y,z", [3, 0, 1, 2], None),
        ("x,y,z,w", [0, 1, 2, 3], None),
        ("q0,q1,q2,q3", [3, 0, 1, 2], "wxyz"),
        ("", [3, 0, 1, 2], "wxyz"),
        ("", [0, 1, 2, 3], "xyzw"),
    ],
)
def test_quaternions(read, header, order, flag):
    samples = read(header, QUATERNIONS[:, order], quaternion_order=flag)
    np.testing.assert_allclose(samples.mixture.points, QUATERNIONS, atol=1e-15)
    assert samples.quaternions


def test_four_nameless_columns_are_plain_points_and_say_so(read):
    samples = read("", QUATERNIONS)
    assert not samples.quaternions
    assert "--quaternion-order" in samples.notes[0]


def test_any_dimension(read):
    points = normalize(np.random.default_rng(1).normal(size=(30, 16)))
    np.testing.assert_allclose(read("", points).mixture.points, points, atol=1e-15)


@pytest.mark.parametrize(
    ("header", "columns"),
    [("x,y,z,Weight", ()), ("x,y,z,w", ()), ("", ()), ("x,y,z,count", ("weight=count",))],
)
def test_weights(read, header, columns):
    mixture = read(header, POINTS, WEIGHTS, columns=columns).mixture
    np.testing.assert_allclose(mixture.points, POINTS, atol=1e-15)
    np.testing.assert_allclose(mixture.weights, WEIGHTS / WEIGHTS.sum())


def test_unusable_weights(read):
    samples = read("x,y,z,weight", POINTS[:3], [1.0, -1.0, 3.0])
    assert samples.mixture.weights.tolist() == [0.25, 0.75]
    assert "skipped 1 of 3 rows, on line 3" in samples.notes[0]
    assert "all rows weigh the same" in read("x,y,z,weight", POINTS, WEIGHTS * np.nan).notes[0]
    with pytest.raises(InputError, match="every weight is zero"):
        read("x,y,z,weight", POINTS, 0.0 * WEIGHTS)


def test_odd_lengths_are_reported(read):
    scaled, zero = read("x,y,z", [[1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 5]]).notes[::-1]
    assert "scaled x, y, z to unit length in 1 of 4 rows, on line 5" in scaled
    assert "skipped 1 of 4 rows, on line 4" in zero


def test_degrees_minutes_and_seconds(tmp_path):
    (tmp_path / "places.csv").write_text("lat;lon\n30°30′36″ S;90° W\n", encoding="utf-8")
    angles = to_angles(read_samples(tmp_path / "places.csv").mixture.points[0])
    assert np.degrees(angles) == pytest.approx([-90.0, -30.51])


@pytest.mark.parametrize(
    "save",
    [
        lambda file: np.save(file, POINTS),
        lambda file: np.save(file, POINTS.T),
        lambda file: np.save(file, np.asfortranarray(POINTS.astype(">f4"))),
        lambda file: np.save(file, np.rec.fromarrays(POINTS.T, names="x,y,z")),
        lambda file: np.savez(file, POINTS),
        lambda file: np.savez_compressed(file, points=POINTS, seed=3),
        lambda file: np.savez(file, azimuth_deg=AZIMUTH, elevation_deg=ELEVATION),
    ],
)
def test_numpy_files(tmp_path, save):
    with open(tmp_path / "samples", "wb") as file:
        save(file)
    np.testing.assert_allclose(read_samples(tmp_path / "samples").mixture.points, POINTS, atol=1e-7)


def test_weights_in_an_archive(tmp_path):
    np.savez(tmp_path / "samples", points=POINTS, weights=WEIGHTS)
    weights = read_samples(tmp_path / "samples.npz").mixture.weights
    np.testing.assert_allclose(weights, WEIGHTS / WEIGHTS.sum())


def test_unusable_numpy_files(tmp_path, monkeypatch):
    np.save(tmp_path / "objects", np.array([{"x": 1}], dtype=object))
    np.savez(tmp_path / "whole", POINTS)
    (tmp_path / "cut.npz").write_bytes((tmp_path / "whole.npz").read_bytes()[:500])
    for name in ("objects.npy", "cut.npz"):
        with pytest.raises(InputError, match=f"{name}: not a readable NumPy file"):
            read_samples(tmp_path / name)
    monkeypatch.setattr(table, "MAX_UNPACKED", 100)
    with pytest.raises(InputError, match="pass the limit"):
        read_samples(tmp_path / "whole.npz")
