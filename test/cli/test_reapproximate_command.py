"""``hrdf reapproximate`` writes what the library computes, and the shipped sets are its work."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from hrdf_ros import DiracMixture, hcvmd, read_noise_set, reapproximate, reconstruct
from hrdf_ros.cli.main import hrdf
from hrdf_ros.sphere.distributions import paper_noise
from hrdf_ros.sphere.vmf import VmfMixture

POINTS = paper_noise().sample(400, 1)


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("samples.csv", POINTS, delimiter=",", header="x,y,z", comments="")


def run(line, *more):
    return CliRunner().invoke(hrdf, ["reapproximate", *line.split(), *more])


def test_the_set_is_the_librarys():
    result = run("samples.csv -n 8 -o noise.yaml --meaning step --time-step 0.1")
    assert "8 points from 400 samples" in result.output
    noise, target = read_noise_set("noise.yaml"), reapproximate(POINTS, 8)
    np.testing.assert_allclose(noise.mixture.points, target.points, atol=1e-6)
    assert noise.concentration == pytest.approx(reconstruct(target, POINTS).concentration)
    assert (noise.meaning, noise.time_step, noise.source_size) == ("step", 0.1, 400)
    first = Path("noise.yaml").read_bytes()
    assert run("samples.csv -n 8 -o noise.yaml --meaning step --time-step 0.1").exit_code == 0
    assert Path("noise.yaml").read_bytes() == first


def test_the_signs_of_quaternions_do_not_matter():
    points = VmfMixture([[0.0, 0.0, 0.0, 1.0]], 400.0, symmetric=True).sample(500, 0)
    np.savetxt("turns.csv", points, delimiter=",", header="qx,qy,qz,qw")
    assert run("turns.csv -n 1 -o noise.yaml").exit_code == 0
    noise = read_noise_set("noise.yaml")
    assert noise.symmetric and abs(noise.mixture.points[0, 3]) > 0.999
    assert noise.concentration == pytest.approx(400.0, rel=0.1)


@pytest.mark.parametrize("size", [30, 100, 300])
def test_the_shipped_sets_stand_for_the_papers_noise(size):
    noise = read_noise_set(f"package://hrdf_ros/config/noise/paper_{size}.yaml")
    fresh = DiracMixture(paper_noise().sample(4000, 7))
    subset = DiracMixture(paper_noise().sample(size, 8))
    assert (len(noise.mixture), noise.source_size) == (size, 20_000)
    assert hcvmd(noise.mixture, fresh) < 0.5 * hcvmd(subset, fresh)


def test_the_command_in_a_shipped_set_makes_it_again():
    assert run("--paper-noise -n 30 -o paper_30.yaml").exit_code == 0
    made = read_noise_set("paper_30.yaml")
    shipped = read_noise_set("package://hrdf_ros/config/noise/paper_30.yaml")
    # Another processor rounds differently, and may come to rest in a neighbouring minimum.
    assert made.concentration == pytest.approx(shipped.concentration, rel=0.05)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("samples.csv -n 3 -o samples.csv", "overwrite the input"),
        ("samples.csv -n 3 -o noise.csv", "end the name in .yaml"),
        ("samples.csv -n 0 -o noise.yaml", "--size"),
        ("samples.csv -n 1000000 -o noise.yaml", "holds at most"),
        ("samples.csv -n 3 -o noise.yaml --time-step nan", "not a positive number"),
        ("samples.csv -n 3 -o noise.yaml --degrees --radians", "not both"),
        ("samples.csv -n 3 -o noise.yaml --columns x,y,q", "no column q"),
        ("samples.csv -n 3 -o noise.yaml --paper-noise", "either"),
        ("-n 3 -o noise.yaml", "either"),
    ],
)
def test_refusals_write_nothing(line, cause, tmp_path):
    before = Path("samples.csv").read_bytes()
    result = run(line)
    assert result.exit_code != 0 and cause in result.output
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_the_palaeomagnetic_table_as_it_is(shared_data):
    table = str(shared_data / "palaeomagnetic" / "mcmurdo_sites.txt")
    result = run("-n 12 -o sites.yaml", table)
    assert "read dir_dec, dir_inc, and not lat, lon" in result.output
    assert "skipped 124 of 388 rows, the first on line 4" in result.output
    rows = [line.split("\t") for line in Path(table).read_text("utf-8").splitlines()[2:]]
    upwards = np.mean([float(row[10]) < 0.0 for row in rows if row[10]])
    heights = read_noise_set("sites.yaml").mixture.points[:, 2]
    assert np.mean(heights > 0.0) == pytest.approx(upwards, abs=1 / 12)
    assert np.median(np.abs(heights)) > 0.9
    result = CliRunner().invoke(hrdf, ["plot", table, "sites.yaml", "-o", "sites.svg"])
    assert result.exit_code == 0
    assert "264 samples" in Path("sites.svg").read_text("utf-8")
