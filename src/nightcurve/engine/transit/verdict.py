"""The answer to a prediction, in numbers and in words. `prediction` works it out."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nightcurve.engine.common.formatting import with_error
from nightcurve.engine.transit.expected_transit import Prediction

Answer = Literal["seen", "ruled-out", "inconclusive", "not-covered"]


@dataclass(frozen=True)
class TransitVerdict:
    """What is not known is NaN. Depths are without dilution, and times in the curves' scale."""

    prediction: Prediction
    answer: Answer
    predicted: float  # the mid-time of the transit that the data are of, or are nearest to
    predicted_err: float
    ln_bayes: float = 0.0
    depth_ppt: float = math.nan
    depth_ppt_err: float = math.nan
    depth_limit_ppt: float = math.nan  # any deeper transit is ruled out, at the same odds
    tc: float = math.nan  # with a flat prior, so that no ephemeris feeds on itself
    tc_err: float = math.nan
    edges: tuple[bool, bool] = (False, False)  # whether the data span the ingress, and the egress
    reason: str = ""  # why it is inconclusive, or not covered
    fitted_depth: tuple[float, float] | None = None  # and its error, if the fit's shape was free
    barycentric: bool = True  # whether the times are on the ephemeris's scale

    @property
    def seen(self) -> bool:
        return self.answer == "seen"

    @property
    def partial(self) -> bool:
        return self.seen and not all(self.edges)

    @property
    def late_minutes(self) -> float:
        """O-C. It is NaN between two time scales, which differ by up to 10 minutes."""
        return 1440 * (self.tc - self.predicted) if self.barycentric else math.nan

    @property
    def word(self) -> str:
        words = {"ruled-out": "Ruled out", "not-covered": "Not in this window"}
        return words.get(self.answer, self.answer.capitalize())

    @property
    def timing(self) -> str:
        """How early or late a transit that was seen came."""
        if not self.barycentric:
            return "not timed without BJD_TDB"
        late, error = self.late_minutes, 1440 * self.tc_err
        places = int(error < 5) + int(error < 0.3)
        if abs(late) < max(error, 2 * min(error, 1440 * self.predicted_err)):
            return f"on time ({late:+z.{places}f} ± {error:.{places}f} min)"
        return f"{abs(late):.{places}f} ± {error:.{places}f} min {'late' if late > 0 else 'early'}"

    @property
    def _ephemeris_doubt(self) -> str:
        """The prediction's error, where it explains an offset that would look like a discovery."""
        explained = abs(self.late_minutes) < 2 * 1440 * math.hypot(self.tc_err, self.predicted_err)
        if not explained or self.prediction.error_assumed or self.timing.startswith("on time"):
            return ""
        minutes = 1440 * self.predicted_err
        return f" (ephemeris ± {minutes:.{int(minutes < 1)}f})"

    @property
    def detail(self) -> str:
        """What follows the `word`."""
        predicted = f"{self.prediction.depth_ppt:.1f} predicted"
        if self.seen:
            measured = self.fitted_depth or (self.depth_ppt, self.depth_ppt_err)
            share, error = np.divide(measured, self.prediction.depth_ppt)
            depth = f"{share:.2f} ± {max(error, 0.01):.2f} of predicted depth"
            return f"{self.timing}{self._ephemeris_doubt}, {depth}"
        if self.answer == "ruled-out":
            return f"no transit deeper than {self.depth_limit_ppt:.1f} ppt ({predicted})"
        return self.reason

    def rows(self) -> list[tuple[str, str]]:
        """Label and text of what was predicted, and of what the data say to it."""
        rows = [
            ("Predicted", f"{self.predicted:.4f}"),
            ("", f"± {days_in_words(self.predicted_err)}"),
            ("", f"{self.prediction.depth_ppt:.1f} ppt, {24 * self.prediction.duration:.2f} h"),
        ]
        if self.answer != "not-covered":
            rows.append(("Depth", f"{with_error(self.depth_ppt, self.depth_ppt_err)} ppt"))
            rows += (
                [("Limit", f"{self.depth_limit_ppt:.1f} ppt")] if self.depth_limit_ppt > 0 else []
            )
            rows.append(("ln(odds)", f"{self.ln_bayes:.1f}"))
        return rows

    def as_data(self) -> dict[str, Any]:
        """Return the `prediction` of a fit's JSON."""
        numbers = ("ln_bayes", "depth_ppt", "depth_ppt_err", "depth_limit_ppt", "tc", "tc_err")
        values = {name: getattr(self, name) for name in numbers} | {
            "late_minutes": self.late_minutes,
            "predicted_tc": self.predicted,
            "predicted_tc_err": self.predicted_err,
            "predicted_depth_ppt": self.prediction.depth_ppt,
            "predicted_duration": self.prediction.duration,
        }
        return {
            "verdict": self.answer,
            **{name: value if math.isfinite(value) else None for name, value in values.items()},
            "partial": self.partial,
            "planet": self.prediction.name or None,
            "reason": self.reason or None,
        }


def days_in_words(days: float) -> str:
    minutes = round(1440 * days)
    if minutes < 100:
        return f"{minutes} min"
    return f"{24 * days:.1f} h" if days < 2 else f"{days:.0f} days"
