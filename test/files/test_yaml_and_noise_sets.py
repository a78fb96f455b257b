"""Hand-edited YAML reads as it was meant, or is refused with its line or key."""

import numpy as np
import pytest

from hrdf_ros import DiracMixture, InputError, NoiseSet, read_noise_set
from hrdf_ros.files.noise_sets import check_size, write_noise_set
from hrdf_ros.files.yaml_io import MAX_BYTES, dump_yaml, load_yaml, parse_yaml
from hrdf_ros.sphere.geometry import normalize

NOISE = """\
format: 1
time_step: 0.001
concentration: 100.0
points:
- [1.0, 0.0, 0.0]
- [0.6, -0.8, 0.0]
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "noise.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_noise_set(path)

    return read


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("1E3", 1000.0),
        ("-.5", -0.5),
        ("010", 10),
        ("1:30", "1:30"),
        ("2024-03-05", "2024-03-05"),
        ("\u22122", -2),
        ("!!python/tuple [1, 2]", [1, 2]),
        ("!!python/object/apply:os.getcwd [1]", [1]),
        ("[&a [1], *a]", [[1], [1]]),
    ],
)
def test_values_read_as_people_mean_them(text, value):
    found = parse_yaml(text, "here")
    assert (found, type(found)) == (value, type(value))


DOUBLING = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: 2\na: 3\n", r"line 3: a: this key is repeated \(first on line 1\)"),
        ("a:\n\tb: 1\n", "line 2: .*a tab in the indentation"),
        ("a: [1, 2\nb: 3\n", "line 2: not valid YAML"),
        ("a: 1\n---\nb: 2\n", "2 YAML documents"),
        ("a: \x01\n", "not valid YAML"),
        ("[" * 1000 + "]" * 1000, "limit of 200 levels"),
        (DOUBLING, "limit of 500,000 values"),
        ("&a [*a]", "no finished anchor"),
    ],
    ids=lambda value: value[:16],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=f"^here.*{cause}"):
        parse_yaml(text, "here")


def test_the_limit_of_size(tmp_path):
    (tmp_path / "large.yaml").write_text("#" * (MAX_BYTES + 1))
    with pytest.raises(InputError, match="limit of 4 MB"):
        load_yaml(tmp_path / "large.yaml")
    check_size(30_000, 3)
    with pytest.raises(InputError, match="at most"):
        check_size(60_000, 3)


def test_text_that_looks_like_a_number_survives_writing(tmp_path):
    content = {"frame": "1e3", "flag": "no", "small": 1e-9, "list": [1.0, 2]}
    dump_yaml(tmp_path / "out.yaml", content, "two\nlines")
    assert load_yaml(tmp_path / "out.yaml") == content


@pytest.mark.parametrize("weights", [None, np.arange(1.0, 21.0)])
def test_a_noise_set_reads_back_to_the_bit(tmp_path, weights):
    mixture = DiracMixture(normalize(np.random.default_rng(0).normal(size=(20, 4))), weights)
    write_noise_set(tmp_path / "set.yaml", NoiseSet(mixture, 1e8 / 3, "step", 0.1, 5000, True))
    noise = read_noise_set(tmp_path / "set.yaml")
    np.testing.assert_array_equal(noise.mixture.points, mixture.points)
    np.testing.assert_array_equal(noise.mixture.weights, mixture.weights)
    assert (noise.concentration, noise.meaning, noise.time_step) == (1e8 / 3, "step", 0.1)
    assert (noise.source_size, noise.symmetric) == (5000, True)


@pytest.mark.parametrize(
    "content",
    [
        NOISE,
        NOISE.replace("0.001", "1e-3"),
        NOISE.replace(".0,", ",").replace(".0]", "]").replace("100.0", "100"),
        NOISE.replace("format: 1", "format: 1.0"),
        NOISE.replace("100.0", '"100"'),
        NOISE.replace("\n", "  # checked\r\n"),
        NOISE.replace(" ", "\u00a0"),
        NOISE.encode("utf-8-sig"),
        NOISE.encode("utf-16"),
        "---\n" + NOISE + "...\n",
    ],
)
def test_a_hand_edited_noise_set(read, content):
    noise = read(content)
    assert noise.mixture.points.tolist() == [[1.0, 0.0, 0.0], [0.6, -0.8, 0.0]]
    assert (noise.time_step, noise.concentration) == (0.001, 100.0)


def test_a_missing_concentration_follows_the_spacing(read):
    noise = read(NOISE.replace("concentration: 100.0\n", ""))
    assert noise.concentration == pytest.approx(4.0 / (0.4**2 + 0.8**2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a noise set"),
        (NOISE.replace("format: 1", "format: 2"), "format: this version reads format 1"),
        (NOISE.replace("format: 1\n", ""), "format: missing"),
        (NOISE.replace("concentration", "concentraton"), "did you mean concentration"),
        (NOISE + "time_step: 2\n", "line 7: time_step: this key is repeated"),
        (NOISE.replace("0.001", "0,001"), "time_step: .*decimal point"),
        (NOISE.replace("0.001", "0"), "time_step: .*positive"),
        (NOISE.replace("0.001", "9" * 400), "time_step: .*not a finite number"),
        (NOISE.replace("100.0", ""), "concentration: the value is missing"),
        (NOISE.replace("100.0", "-1"), "concentration: "),
        (NOISE.replace("0.6", "6"), "point 2 is not a unit vector"),
        (NOISE.replace("0.6", ".nan"), "point 2: nan is not a finite number"),
        (NOISE.replace("0.6,", "0.6, 0,"), "point 2 has 4 numbers"),
        (NOISE + "weights: [1]\n", "weights: needs a list of 2"),
        (NOISE + "weights: [1, -1]\n", "weights: none may be negative"),
        (NOISE + "meaning: steps\n", "meaning: 'steps' is not one of"),
        (NOISE + "symmetric: maybe\n", "symmetric: 'maybe'"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_noise_set_names_the_file_the_key_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"noise.yaml.*{cause}") as caught:
        read(content)
    assert "\n" not in str(caught.value)
