"""Knowing a frame again, by its content and its time, after its file has changed or moved."""

import fnmatch
from pathlib import Path

import numpy as np

from nightcurve.engine.common.fingerprints import file_stamp
from nightcurve.engine.night.records import FrameEntry, Measured
from nightcurve.engine.night.store import Store, StoredFrame, storable


def same_frame(
    store: Store, entry: FrameEntry, content: str | None, frames_source: str
) -> StoredFrame | None:
    """The known frame that this file holds, if any.

    The same pixels settle it, whatever the name or the header now say. Failing that, the same
    time means that the frame was reprocessed. A frame whose own file is still there is not this
    one: a copy, or a camera that repeats its times.
    """
    named = store.frames(label=entry.label)
    candidates = [
        *(known for known in named if known.stamp == entry.stamp),
        *(store.frames(content=content) if content else ()),
        *(known for known in named if known.jd == entry.jd),
        *store.frames(jd=entry.jd),
        *(known for known in named if not (known.content and content)),
    ]
    return next((k for k in candidates if not _is_elsewhere(k, entry, frames_source)), None)


def original_of(store: Store, result: Measured, own: StoredFrame | None) -> StoredFrame | None:
    """Another measured frame with the same time and the same counts, of which this is a copy."""
    net = result.values.sums[0]["net"]
    for known in store.frames(jd=result.entry.jd):
        stored = store.sums_of(known.id)["net"]
        if known != own and len(stored) and np.allclose(stored, net, rtol=1e-6, equal_nan=True):
            return known
    return None


def _is_elsewhere(known: StoredFrame, entry: FrameEntry, frames_source: str) -> bool:
    """Whether the frame still lies, untouched, in another of the night's files or planes."""
    if known.path is None or (known.path == entry.path and known.label == storable(entry.label)):
        return False
    try:
        untouched = file_stamp(known.path) == known.stamp
    except OSError:
        return False
    return untouched and is_among(known.path, frames_source)


def is_among(path: Path, frames_source: str) -> bool:
    """Whether a file is one that the folder, file or pattern of frames names."""
    return path.is_relative_to(frames_source) or fnmatch.fnmatch(str(path), frames_source)
