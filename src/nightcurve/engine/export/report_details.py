"""Remembering report details: the observer's, each observatory's, and each observation's."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nightcurve.engine.common.errors import InputError, check_format
from nightcurve.engine.common.fingerprints import short_hash
from nightcurve.engine.common.schema import from_mapping, to_mapping
from nightcurve.engine.common.toml_files import read_toml, write_toml
from nightcurve.engine.common.user_folders import config_dir, data_dir
from nightcurve.engine.formats.settings import Observer, ReportSettings
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings_file import is_night
from nightcurve.engine.sky.positions import Coords, separation
from nightcurve.engine.sky.sites import Site, parse_site

_FORMAT = 1
_OF_A_SITE = ("mpc_code", "observatory", "telescope", "diameter")
_SAME_SITE = 0.02  # degrees, or 2 km: headers round a site, and a GPS wanders


def load_details(source: Path | None) -> ReportSettings:
    """Return what was remembered for a night's folder or a table."""
    settings = _load(_observer_file())
    if source is None:
        return settings
    own = _load(_observation_file(source))
    figure = replace(settings.figure, title=own.figure.title)  # a title is one night's
    observer = _at_site(settings.observer, _site_of(source))
    return replace(settings, observer=observer, observation=own.observation, figure=figure)


def save_details(source: Path | None, settings: ReportSettings) -> None:
    before, sections = load_details(source), to_mapping(settings)
    observation = sections.pop("observation")
    title = sections["figure"].pop("title")
    look = replace(settings.figure, title=before.figure.title)
    if site := _site_of(source):
        _keep_for_site(settings.observer, site)
    if (settings.observer, settings.save_all, look) != (
        before.observer,
        before.save_all,
        before.figure,
    ):
        write_toml(_observer_file(), {"format": _FORMAT, **sections})
    if source is not None and (settings.observation, title) != (
        before.observation,
        before.figure.title,
    ):
        own = {"observation": observation, "figure": {"title": title}}
        write_toml(_observation_file(source), {"format": _FORMAT, **own})


def _at_site(latest: Observer, site: Site | None) -> Observer:
    """Return the observer with this site's details, and never with those of another site."""
    known = _known_sites()
    if site and (key := _key_of(site, known)) in known:
        return replace(latest, **_of_site(known[key]))
    if site and _of_site(latest) in map(_of_site, known.values()):
        return replace(latest, **_of_site(Observer()))
    return latest


def _keep_for_site(observer: Observer, site: Site) -> None:
    known = _known_sites()
    key = _key_of(site, known)
    if _of_site(observer) == _of_site(known.get(key, Observer())):
        return
    sites = {
        place: {name: value for name, value in _of_site(each).items() if value}
        for place, each in (known | {key: observer}).items()
    }
    write_toml(_sites_file(), {"format": _FORMAT, **sites})


def _of_site(observer: Observer) -> dict[str, Any]:
    return {name: getattr(observer, name) for name in _OF_A_SITE}


def _known_sites() -> dict[str, Observer]:
    """Return the details that were given at each site, by its latitude, longitude and height."""
    path = _sites_file()
    return {place: from_mapping(Observer, own, path) for place, own in _sections(path).items()}


def _key_of(site: Site, known: dict[str, Observer]) -> str:
    def is_near(other: Site) -> bool:
        places = (Coords(each.longitude % 360, each.latitude) for each in (site, other))
        return separation(*places) < _SAME_SITE

    return next((place for place in known if is_near(parse_site(place))), str(site))


def _site_of(source: Path | None) -> Site | None:
    with suppress(InputError):  # a night that is not measured yet
        return Night(source).site() if source and is_night(source) else None
    return None


def _sites_file() -> Path:
    return config_dir() / "observer-sites.toml"


def _observer_file() -> Path:
    return config_dir() / "observer.toml"


def _observation_file(source: Path) -> Path:
    if source.is_dir():
        return source / "report.toml"
    return data_dir() / "reports" / f"{short_hash(source.resolve(), 16)}.toml"


def _load(path: Path) -> ReportSettings:
    return from_mapping(ReportSettings, _sections(path), path)


def _sections(path: Path) -> dict[str, Any]:
    sections = read_toml(path) if path.is_file() else {}
    check_format(path, sections.pop("format", _FORMAT), _FORMAT)
    return sections
