"""A target's real variation as a linear model, and a curve's scatter about it.

Each model takes a night's table and returns its design matrix, a row for each point. None uses
nightcurve's own fits, and every method of photometry is held against the same one.
"""

import numpy as np
from scipy.interpolate import BSpline

FEWEST_DEGREES_OF_FREEDOM = 5
_OUTLIER_SIGMAS = 5


def steady(table):
    return np.ones((len(table["JD_UTC"]), 1))


def nightly(table):
    """A level for each night, which ends at a gap of half a day."""
    night = np.cumsum(np.diff(table["JD_UTC"], prepend=table["JD_UTC"][0]) > 0.5)
    return np.eye(night[-1] + 1)[night]


def smooth(pieces):
    """A cubic spline in time, with as many points in each piece."""

    def design(table):
        time = table["JD_UTC"] - table["JD_UTC"].min()
        knots = np.quantile(time, np.linspace(0, 1, pieces + 1))
        return BSpline.design_matrix(time, np.pad(knots, 3, mode="edge"), 3).toarray()

    return design


def periodic(period, harmonics):
    """A Fourier series. A period that is slightly off is taken up by a drift of its phase."""

    def design(table):
        phase = 2 * np.pi * (table["JD_UTC"] - table["JD_UTC"].mean()) / period
        waves = [wave(n * phase) for n in range(1, harmonics + 1) for wave in (np.sin, np.cos)]
        return np.column_stack([steady(table), *waves, *(phase * wave for wave in waves[:4])])

    return design


def transit(tc, period, rp_rs, a_rs, inclination):
    """batman's transit, free in depth, mid-time and length, on a line in airmass or else time."""

    def design(table):
        import batman

        orbit = batman.TransitParams()
        orbit.t0, orbit.per, orbit.rp, orbit.a, orbit.inc = 0, period, rp_rs, a_rs, inclination
        orbit.ecc, orbit.w, orbit.limb_dark, orbit.u = 0, 90, "quadratic", [0.35, 0.25]
        time, step = table["BJD_TDB"] - tc, 5e-4
        dip, early, late = (
            batman.TransitModel(orbit, time + shift).light_curve(orbit) - 1
            for shift in (0, -step, step)
        )
        slope = (late - early) / (2 * step)
        airmass = table.get("AIRMASS", [np.nan])
        trend = airmass if np.isfinite(airmass).any() else time
        return np.column_stack([steady(table), trend, dip, slope, slope * time])

    return design


def target_flux(table):
    """The column that fits and reports use."""
    return table["weighted_flux_T1" if "weighted_flux_T1" in table else "rel_flux_T1"]


def scatter_mmag(mean_curve, table):
    """The RMS of the target's magnitudes about the mean curve, with no frame left out."""
    design, mmag = mean_curve(table), -2500 * np.log10(target_flux(table))
    left = mmag - design @ np.linalg.lstsq(design, mmag, rcond=None)[0]
    return np.sqrt(np.sum(left**2) / (len(left) - design.shape[1]))


def residuals(design, flux):
    """Each point's distance from the model, as a share of the mean flux."""
    flux = flux / np.mean(flux)
    return flux - design @ np.linalg.lstsq(design, flux, rcond=None)[0]


def scatters(mean_curve, tables):
    """The fractional RMS about the mean curve of the target in each table, on the same frames.

    Those are the frames that all the tables measured, less any that is an outlier in every one: it
    would be most of each scatter, and so hide their difference. NaN where too few frames are left.
    """
    curves = [dict(zip(table["Label"], target_flux(table), strict=True)) for table in tables]
    fluxes = np.array([[c.get(label, np.nan) for label in tables[0]["Label"]] for c in curves])
    design = mean_curve(tables[0])
    used = np.isfinite(fluxes).all(axis=0) & np.isfinite(design).all(axis=1)
    # A point with a term to itself shows no scatter, and would make outliers of those that do.
    used &= ~(design[:, np.count_nonzero(design[used], axis=0) == 1] != 0).any(axis=1)
    design = design[:, (design[used] != 0).any(axis=0)]
    if used.sum() - design.shape[1] < FEWEST_DEGREES_OF_FREEDOM:
        return [np.nan] * len(tables)
    design, fluxes = design[used], fluxes[:, used]
    off = np.array([residuals(design, flux) for flux in fluxes])
    off = np.abs(off - np.median(off, axis=1, keepdims=True))
    kept = ~(off > _OUTLIER_SIGMAS * 1.4826 * np.median(off, axis=1, keepdims=True)).all(axis=0)
    freedom = kept.sum() - design.shape[1]
    return [np.sqrt(np.sum(residuals(design[kept], flux[kept]) ** 2) / freedom) for flux in fluxes]
