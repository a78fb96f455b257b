"""The table of settings: coercion, checks, run-time changes, and its reference page.

Run this file as a script to write the page's tables again after a change to the settings.
"""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hrdf_ros.errors import InputError
from hrdf_ros.sensors.measurement import DROP_REASONS
from hrdf_ros.settings.checked import GROUPS, Settings, parameters, rows
from hrdf_ros.settings.table import GeneralSettings, SensorSettings

DOCS = Path(__file__).resolve().parents[2] / "docs"
HEADER = "| parameter | default | unit | allowed | live | meaning |\n|---|---|---|---|---|---|\n"
TABLE = re.compile(re.escape(HEADER) + r"(?:\|.*\n)*")


def shown(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value) or '""'


def reference_page():
    """docs/parameters.md with its three tables as the settings give them."""
    general = rows(GeneralSettings)
    grouped = {k: v for name, group in GROUPS.items() for k, v in rows(group, f"{name}.").items()}
    tables = iter(
        HEADER
        + "".join(
            f"| `{name}` | `{shown(row.default)}` | {row.unit} | {row.allowed} "
            f"| {'yes' if row.live else 'no' if row.fixed else 'resets'} | {row.description} |\n"
            for name, row in table.items()
        )
        for table in (general, grouped, rows(SensorSettings))
    )
    page, count = TABLE.subn(lambda _: next(tables), (DOCS / "parameters.md").read_text("utf-8"))
    assert count == 3
    return page


def test_the_reference_page_is_the_table_of_settings():
    page = (DOCS / "parameters.md").read_text("utf-8")
    assert page == reference_page(), "run: ./run python test/settings/test_settings.py"


def test_every_reason_for_a_drop_is_documented():
    page = (DOCS / "time.md").read_text("utf-8")
    assert all(f"| `{reason}` | {text} |" in page for reason, text in DROP_REASONS.items())


def test_every_default_passes_its_own_check_and_survives_a_round_trip():
    for name, row in parameters(["bearing"]).items():
        assert row.coerce(name, row.default) == row.default
    settings = Settings.from_parameters({"sensors": ["a", "b"], "b.stddev": [1, 2]})
    assert Settings.from_parameters(settings.to_parameters()) == settings
    assert [sensor.topic for sensor in settings.sensor.values()] == ["measurement", "b"]


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("motion.stddev", 1, 1.0),
        ("motion.stddev", "1e-3", 0.001),
        ("posterior_size", 7.0, 7),
        ("state", " Axis", "axis"),
        ("bearing.stddev", 1, [1.0]),
        ("bearing.stddev", [1, "1e-2"], [1.0, 0.01]),
        ("bearing.stddev", "0.1, 0.2", [0.1, 0.2]),
        ("bearing.degrees", "Yes", True),
        ("sensors", "mic", ["mic"]),
        ("initial.point", None, []),
    ],
)
def test_a_loosely_typed_value_is_coerced(name, given, value):
    result = Settings.from_parameters({name: given}).to_parameters()[name]
    assert result == value and type(result) is type(value)


@pytest.mark.parametrize(
    ("values", "start", "cause"),
    [
        ({"motion.stddev": -1}, "motion.stddev", "outside the range"),
        ({"motion.stddev": float("nan")}, "motion.stddev", "not a finite number"),
        ({"motion.stddev": True}, "motion.stddev", "not a number"),
        ({"motion.stddev": "0,1"}, "motion.stddev", "decimal point"),
        ({"bearing.stddev": "0,1"}, "bearing.stddev", "decimal point"),
        ({"motion.stdev": 1}, "motion.stdev", "did you mean motion.stddev?"),
        ({"posterior_size": 2.5}, "posterior_size", "not a whole number"),
        ({"state": "orientaton"}, "state", "did you mean orientation?"),
        ({"bearing.stddev": []}, "bearing.stddev", "not 0"),
        ({"bearing.stddev": 0}, "bearing.stddev", "outside the range"),
        ({"bearing.stddev": [1, 2, 3]}, "bearing.stddev", "1 or 2 values"),
        ({"bearing.mounting_rpy": [0, 0, 90]}, "bearing.mounting_rpy", "rad"),
        ({"bearing.mirror_normal": [0, 0, 0]}, "bearing.mirror_normal", "zero length"),
        ({"bearing.mounting_from_tf": True}, "bearing.mounting_from_tf", "needs frame_id"),
        ({"output.rate": 1e-12}, "output.rate", "neither 0 nor"),
        ({"sensors": []}, "sensors", "at least one"),
        ({"sensors": ["a", "a"]}, "sensors", "twice"),
        ({"sensors": ["motion"]}, "sensors", "a parameter's name"),
        ({"initial.point": [0, 0, 0, 1]}, "initial.point", "takes 3 values"),
        ({"motion.model": "gyro"}, "motion.model", "type imu"),
        ({"motion.model": "normalized_sum"}, "motion.noise_file", "needs a noise set"),
        ({"state": "orientation"}, "bearing.reference", "world direction"),
    ],
)
def test_a_bad_value_gets_one_line_with_its_key_and_cause(values, start, cause):
    with pytest.raises(InputError) as error:
        Settings.from_parameters(values)
    text = str(error.value)
    assert text.startswith(f"{start}: ") and cause in text and "\n" not in text


ATOMS = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.binary())


@given(st.sampled_from(list(parameters(["bearing"]))), st.one_of(ATOMS, st.lists(ATOMS)))
def test_any_value_is_taken_or_refused_in_one_line(name, value):
    try:
        settings = Settings.from_parameters({name: value})
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert Settings.from_parameters(settings.to_parameters()) == settings


def test_what_is_ignored_is_reported():
    values = {"spare.type": "imu", "spare.topic": "x", "colour": 1, "use_sim_time": True}
    assert Settings.from_parameters(values, strict=False).warnings == (
        "spare: not listed in sensors, so its parameters are ignored",
        "colour: unknown parameter",
    )


def test_all_but_the_fixed_parameters_can_change():
    settings = Settings.from_parameters({})
    assert settings.changed({"motion.stddev": 2, "state": "Direction"}).motion.stddev == 2.0
    assert settings.keeps_track(settings.changed({"output.lead": 0.1, "motion.model": "auto"}))
    assert not settings.keeps_track(settings.changed({"bearing.degrees": True}))
    level = settings.changed({"bearing.fields.azimuth": "azimuth"})
    assert level.sensor["bearing"].azimuth_only
    assert not level.changed({"bearing.fields.elevation": "up"}).sensor["bearing"].azimuth_only
    with pytest.raises(InputError, match=r"bearing\.topic: cannot change.*restart"):
        settings.changed({"bearing.topic": "other"})
    with pytest.raises(InputError, match=r"bearing\.stddev: -1 is outside"):
        settings.changed({"bearing.stddev": -1})


if __name__ == "__main__":
    (DOCS / "parameters.md").write_text(reference_page(), "utf-8")
