import tomllib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import atomic_path
from nightcurve.engine.common.schema import (
    describe,
    format_value,
    from_mapping,
    parse_value,
    set_path,
    to_mapping,
)
from nightcurve.engine.formats.settings import Observation
from nightcurve.engine.night import settings_file
from nightcurve.engine.night.settings import NightSettings, with_target
from nightcurve.engine.photometry.apertures import Aperture
from nightcurve.engine.photometry.settings import PhotometrySettings

SPECS = [
    spec
    for section in describe(NightSettings).values()
    for spec in describe(section.kind).values()
    if not spec.nested
]


def test_settings_survive_toml():
    settings = set_path(NightSettings(), "photometry.radii", (4.5, 9.0, 16.0))
    settings = set_path(
        settings, "apertures", (Aperture(1.5, 2.0, "target"), Aperture(ra=3, dec=-4))
    )
    stored = tomllib.loads(tomli_w.dumps(to_mapping(settings)))
    assert from_mapping(NightSettings, stored) == settings


def test_every_setting_has_help_and_a_default_that_it_accepts():
    for spec in SPECS:
        assert spec.help
        assert parse_value(spec, format_value(spec.default)) == spec.default


@given(st.sampled_from(SPECS), st.text() | st.floats() | st.lists(st.integers()) | st.booleans())
def test_any_value_is_refused_or_stable(spec, typed):
    try:
        value = parse_value(spec, typed)
    except InputError as error:
        assert spec.label in str(error)
    else:
        assert parse_value(spec, value) == value


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ({"radi": [1, 2, 3]}, "Did you mean 'radii'"),
        ({"radii": [1, 2]}, "takes 3 values"),
        ({"centroid": "best"}, "howell, com, none"),
        ({"cutoff": 7}, "at most 0.5"),
        ({"cutoff": "nan"}, "give a number"),
    ],
)
def test_faults_name_the_file_and_the_remedy(mapping, words):
    with pytest.raises(InputError, match=f"my.toml: .*{words}"):
        from_mapping(PhotometrySettings, mapping, "my.toml")


@pytest.mark.parametrize(
    ("text", "pixel", "dec", "name"),
    [
        ("424, 287.5", 424, None, ""),
        ("02:04:10.28 +46:41:16.2", None, 46.6878, ""),
        ("31.04 -0.5", None, -0.5, ""),
        ("2h04m10s +46d41m16s", None, 46.6878, ""),
        ("HAT-P-32 b", None, None, "HAT-P-32 b"),
        ("55 Cnc e", None, None, "55 Cnc e"),
        ("2713", None, None, "2713"),
        ("(433)", None, None, "433"),
    ],
)
def test_a_target_is_a_pixel_a_position_or_a_name(text, pixel, dec, name):
    settings = with_target(NightSettings(), text)
    star = settings.apertures[0] if settings.apertures else Aperture()
    assert (star.x, star.dec, settings.target.name) == (pixel, pytest.approx(dec, abs=1e-3), name)
    assert settings.target.designation == (name if name.isdigit() else "")
    assert not with_target(settings, "RR Lyr").is_moving


def test_named_settings_carry_the_method_but_not_the_night():
    tonight = with_target(set_path(NightSettings(), "frames.source", "/a"), "5,6")
    settings_file.save_named("wide", set_path(tonight, "photometry.sky_plane", True))
    tomorrow = with_target(set_path(NightSettings(), "frames.source", "/b"), "7,8")
    loaded = settings_file.load_named("wide", tomorrow)
    assert loaded == set_path(tomorrow, "photometry.sky_plane", True)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(OSError, match=r"kept\.txt"), atomic_path(path) as scratch:
        scratch.write_text("ne")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text("utf-8")) for file in tmp_path.iterdir()] == [
        ("kept.txt", "old")
    ]


@pytest.mark.parametrize("typed", ["4", "C4", "t4"])
def test_an_aperture_is_typed_as_the_screens_name_it(typed):
    assert parse_value(describe(Observation)["check"], typed) == 4
