"""The changes that answer a finding at one stroke."""

from dataclasses import replace

import numpy as np

from nightcurve.engine.analysis.editing.checklist import with_comparisons
from nightcurve.engine.analysis.editing.edits import Change
from nightcurve.engine.analysis.state import State
from nightcurve.engine.analysis.stored.choices import AddedColumn
from nightcurve.engine.common.errors import InputError
from nightcurve.engine.common.findings import Finding, listed
from nightcurve.engine.common.formatting import counted
from nightcurve.engine.lightcurve import diagnosis, star_checks
from nightcurve.engine.lightcurve.diagnosis import JUMP_COLUMN, pointing_segments
from nightcurve.engine.lightcurve.table import MERIDIAN_FLIP, optional_numbers

_BY_MASKING = (
    *("cloudy-night", "thick-cloud", "under-cloud", "follows-cloud", "dip-on-one-spot"),
    *("target-saturated", "rests-on-saturated", "target-blemished", "frame-blemished"),
)
_BY_UNTICKING = (star_checks.COMPARISON_VARIES.code, star_checks.COMPARISON_ABSENT.code)


def with_segment_offsets(state: State) -> tuple[str, Change]:
    """Return a regressor that steps at each jump of the pointing, and what to say of that."""
    segments = pointing_segments(state.curves) if state.target else []
    if not (jumps := [rows[0] for rows in segments[1:]]):
        raise InputError("The pointing never jumps, so it needs no offsets.")
    # The camera's own clock stays as it is when the target's position is corrected.
    clock = "JD_UTC" if np.isfinite(optional_numbers(state.table, "JD_UTC")).all() else ""
    clock = clock or state.time_column
    time = state.table[clock][state.kept]
    steps = tuple(
        AddedColumn(f"{JUMP_COLUMN}{count}", f"[{clock}] > {(time[row - 1] + time[row]) / 2:.6f}")
        for count, row in enumerate(jumps, 1)
    )
    choices = state.choices
    columns = [column for column in choices.columns if not column.name.startswith(JUMP_COLUMN)]
    detrend = [name for name in choices.fit.detrend if not name.startswith(JUMP_COLUMN)]
    fit = replace(choices.fit, detrend=(*detrend, *(step.name for step in steps)))
    what = f"an offset for each of {len(jumps) + 1} pointings"
    return what, {"columns": (*columns, *steps), "fit": fit}


def remedy_of(state: State, finding: Finding) -> tuple[str, Change] | None:
    """Return what to call the change, and the change.

    None if the remedy is the user's to choose.
    """
    if finding.code == diagnosis.POINTING_JUMPS.code:
        return with_segment_offsets(state)
    if finding.code == diagnosis.FLIP_STEP.code:
        fit = replace(state.choices.fit, detrend=(*state.choices.fit.detrend, MERIDIAN_FLIP))
        return "an offset at the meridian flip", {"fit": fit}
    if finding.code in _BY_UNTICKING and (left := set(state.ticked) - set(finding.stars)):
        names = listed([f"C{number}" for number in finding.stars])
        return f"the unticking of {names}", with_comparisons(state, left)
    rows = set(finding.frames) & set(state.keys)
    if finding.code in _BY_MASKING and 0 < len(rows) < state.kept.sum():
        return f"the masking of {counted(len(rows), 'point')}", {
            "masked": state.choices.masked | rows
        }
    return None
