"""Save All, and the files that it shares with the TFOP package."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, partial

from nightcurve.engine.analysis.fit_results import all_findings, fit_result, fit_summary
from nightcurve.engine.analysis.state import State
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.files import write_text
from nightcurve.engine.common.findings import NOTHING_MATCHED, Finding, FindingKind, listed
from nightcurve.engine.common.statistics import middle_value
from nightcurve.engine.common.text import read_text
from nightcurve.engine.export.report_figures import (
    ShownFrame,
    apertures_of,
    fit_picture,
    light_curve,
)
from nightcurve.engine.export.subject import Output, Subject
from nightcurve.engine.formats.aij.aperture_files import ApertureFile, write_apertures
from nightcurve.engine.formats.aij.plotcfg_writer import circular_equivalent, write_plotcfg
from nightcurve.engine.formats.settings import PARTS
from nightcurve.engine.formats.tables.table_writer import write_subset, write_table
from nightcurve.engine.lightcurve.ensemble import best_plain_sum, star_counts
from nightcurve.engine.lightcurve.table import Table, error_column, find_column
from nightcurve.engine.plotting.drawing import Drawing
from nightcurve.engine.plotting.figures import save_figure
from nightcurve.engine.plotting.multiplot import with_shifts
from nightcurve.engine.plotting.settings import FigureSettings

PLAIN_SUMS = FindingKind(
    "plain-sums",
    "note",
    "A file for AstroImageJ has the plain sum of the comparisons, though the night uses weights.",
)
CIRCULAR_EQUIVALENT = FindingKind(
    "circular-equivalent",
    "note",
    "AstroImageJ is given the circular orbit that has the same transit.",
)

_LONGEST_LOG = 2**28
_SUFFIXES = (
    "measurements",
    "subset",
    "lightcurve",
    "field",
    "seeing-profile",
    "fitpanel",
    "calibration",
)

PART_NOT_MADE = FindingKind("part-not-made", "warning", "A file of a set could not be made.")


def gather(subject: Subject, makers: Mapping[str, Callable[[], list[Output]]]) -> list[Output]:
    """Return the parts that can be made. The others are named in findings, with the reason."""
    outputs: list[Output] = []
    missing: dict[Finding, list[str]] = {}
    for part, make in makers.items():
        try:
            outputs += make()
        except InputError as error:
            missing.setdefault(PART_NOT_MADE.of(error), []).append(part)
    reasons = [
        replace(why, evidence=f"Not made ({', '.join(parts)}): {why.evidence.rstrip('.')}.")
        for why, parts in missing.items()
    ]
    if not (outputs or reasons):
        raise InputError("No part is chosen.", "Name some with {}.", ("--parts",))
    if not outputs:
        raise InputError(" ".join(each.message for each in reasons))
    subject.findings += reasons
    return outputs


def save_all(subject: Subject) -> list[Output]:
    wanted = subject.settings.save_all
    kind, field = wanted.pictures, cache(partial(ShownFrame, subject))
    for name in wanted.subset:
        find_column(subject.table, name)
    makers: dict[str, Callable[[], list[Output]]] = {
        "table": lambda: [table_file(subject)],
        "subset": lambda: [_subset(subject)],
        "plotcfg": lambda: [plot_config(subject)],
        "apertures": lambda: [aperture_file(subject)],
        "lightcurve": lambda: [figure(f"lightcurve.{kind}", light_curve(subject))],
        "field": lambda: [field().picture(f"field.{kind}")],
        "profile": lambda: [field().profile(f"seeing-profile.{kind}")],
        "fit": lambda: _fit_files(subject, kind),
        "log": lambda: [_log(subject)],
    }
    outputs = gather(subject, {part: makers[part] for part in PARTS if part in wanted.parts})
    return _with_suffixes(outputs, wanted.suffixes)


def _with_suffixes(outputs: list[Output], entries: tuple[str, ...]) -> list[Output]:
    endings = {}
    for entry in entries:
        found = re.fullmatch(r"_?([\w-]+)\s*=\s*_?([\w-]+)", entry)
        if not found or found[1] not in _SUFFIXES:
            raise InputError(
                f"Write the suffix {entry!r} as OLD=NEW, with one of {', '.join(_SUFFIXES)}."
            )
        endings[found[1]] = found[2]
    parts = (output.name.partition(".") for output in outputs)
    names = [f"{endings.get(stem, stem)}.{kind}" for stem, _, kind in parts]
    if len(set(names)) < len(names):
        raise InputError("Those suffixes give two files one name. Make them differ.")
    return [replace(output, name=name) for output, name in zip(outputs, names, strict=True)]


def written_columns(subject: Subject) -> Table:
    patterns = [pattern.lower() for pattern in subject.settings.save_all.leave_out]
    kept = [
        name for name in subject.table if not any(fnmatchcase(name.lower(), p) for p in patterns)
    ]
    if idle := [p for p in patterns if not any(fnmatchcase(n.lower(), p) for n in subject.table)]:
        subject.findings.append(
            NOTHING_MATCHED(f"No column matches {listed(idle)}.", settings=["--leave-out"])
        )
    if not kept:
        raise InputError("Every column would be left out.", "Narrow {}.", ("--leave-out",))
    return {name: subject.table[name] for name in kept}


def text_file(name: str, text: str) -> Output:
    return Output(name, lambda path: write_text(path, text))


def figure(name: str, drawing: Drawing, look: FigureSettings | None = None) -> Output:
    kind, look = name.rpartition(".")[2], look or FigureSettings()
    return Output(name, lambda path: save_figure(path, drawing, kind=kind, look=look))


def table_file(subject: Subject) -> Output:
    table = written_columns(subject)
    return Output("measurements.tbl", lambda path: write_table(path, table))


def _subset(subject: Subject) -> Output:
    state, table = subject.state, subject.table
    names = list(subject.settings.save_all.subset)
    if not names:
        flux = state.flux_column
        usual = ["Label", state.time_column, flux, error_column(table, flux), "AIRMASS"]
        names = [name for name in usual if name and name in table] + [*state.choices.fit.detrend]
    columns = {name: table[name] for name in (find_column(table, name) for name in names)}
    extras = subject.settings.save_all.subset_extras
    return Output("subset.dat", lambda path: write_subset(path, columns, extras))


def as_in_aij(subject: Subject) -> Subject:
    """Return the subject with the quietest plain sum, which is all that AstroImageJ can make."""
    state = subject.state
    if not state.flux_column.startswith("weighted_flux"):
        return subject
    # A plain sum is the worse for faint stars, which a weighted one can use.
    summed = tuple(best_plain_sum(star_counts(state.table), state.comparisons))
    subject.findings.append(
        PLAIN_SUMS(
            f"These files have the plain sum of {len(summed)} comparisons, not the weighted one."
        )
    )
    return replace(subject, state=_summed(state).but(comparisons=summed))


def _summed(state: State) -> State:
    """Return the same stars without their weights: the table's `rel_flux` columns."""
    if not state.flux_column.startswith("weighted_flux"):
        return state
    fit, plot = replace(state.choices.fit, column=None), state.choices.plot
    curves = (replace(c, y=c.y.replace("weighted_flux", "rel_flux")) for c in plot.curves)
    plot = replace(plot, curves=tuple(curves))
    summed = state.but(weighted=False, target=state.target, radius=state.radius, fit=fit, plot=plot)
    return replace(summed, chain=None)


def _refit_note(state: State) -> list[str]:
    """Return what AstroImageJ gets from the saved table, where that is not the result itself."""
    summed = _summed(state)
    if summed is state or not summed.shown_fit():
        return []
    result = fit_result(summed)
    return [
        "",
        f"AstroImageJ has no weights, so the .plotcfg fits {summed.flux_column}. That gives",
        f"Tc {result.text('tc')}, Rp/R* {result.text('rp_rs')}, RMS {result.fit.rms_ppt:.2f} ppt.",
    ]


def plot_config(subject: Subject) -> Output:
    """Return the plot with every blank worked out, since AstroImageJ has no automatic markers."""
    state = _summed(subject.state)
    if state is not subject.state:
        said = f"The .plotcfg is of {state.flux_column}, since AstroImageJ has no weights."
        subject.findings.append(PLAIN_SUMS(said))
    plot, fit = with_shifts(state.choices.plot, state.plot()), state.shown_fit()
    # With no period, AstroImageJ would fit a transit at its default of three days.
    curves = (
        replace(curve, mode="detrend") if curve.mode == "transit" and fit is None else curve
        for curve in plot.curves
    )
    plot = replace(plot, curves=tuple(curves), markers=state.markers)
    settings = replace(state.choices.fit, column=state.flux_column)
    fitted = fit.values if fit else None
    if fit and settings.eccentricity:
        said = (
            f"For AstroImageJ, whose eccentric model is off, e = {settings.eccentricity:g} is "
            "written as the circular orbit with the same transit; its a/R* and inclination are not "
            "the planet's."
        )
        subject.findings.append(CIRCULAR_EQUIVALENT(said))
        remark = f"(circular equivalent of e = {settings.eccentricity:g})"
        plot = replace(plot, subtitle=f"{plot.subtitle} {remark}".strip())
        settings, fitted = circular_equivalent(settings, fit.values)
    details = (plot, settings, subject.table, state.time_column, fitted)
    return Output("measurements.plotcfg", lambda path: write_plotcfg(path, *details))


def aperture_file(subject: Subject) -> Output:
    apertures, star = apertures_of(subject), subject.state.target
    if not apertures or any(not aperture.placed for aperture in apertures):
        raise InputError("the table does not give every star's position")
    flipped = subject.of_star("Y(IJ)", star) + subject.of_star("Y(FITS)", star)
    height = subject.frame.shape[0] if subject.frame else middle_value(flipped) - 0.5
    if not height > 0:
        raise InputError("the height of the frames is unknown")
    photometry = {}
    if subject.night:
        used = subject.night.settings().photometry
        photometry = {
            "star_removal": used.star_removal,
            "sky_plane": used.sky_plane,
            "partial_pixels": not used.whole_pixels,
            "howell": used.centroid != "com",
        }
    content = ApertureFile(tuple(apertures), subject.radii, photometry=photometry)
    return Output(
        "measurements.apertures", lambda path: write_apertures(path, content, round(height))
    )


def _fit_files(subject: Subject, kind: str) -> list[Output]:
    if subject.state.choices.fit.period is None:
        raise InputError("there is no period to fit with")
    _, text, findings = fit_summary(subject.state)
    noted = "\n".join([text, *_refit_note(subject.state), *(found.line for found in findings)])
    return [text_file("fitpanel.txt", noted + "\n"), fit_picture(subject, f"fitpanel.{kind}", text)]


def _log(subject: Subject) -> Output:
    """Return the night's log, and the findings that stand."""
    log = f"Read {len(subject.state.kept)} rows from {subject.source.name}."
    if subject.night and subject.night.log_path.is_file():
        log = read_text(subject.night.log_path, _LONGEST_LOG).rstrip("\n")
    lines = [found.line for found in all_findings(subject.state)]
    return text_file("calibration.log", "\n".join([log, *lines, ""]))
