"""A model cospectrum fitted to a site's own (Massman and Clement 2004)."""

import numpy as np
import scipy

from fluxnb.arrays import Floats, Values


def site_cospectrum(n: Floats, peak: Values, broadness: Values) -> Floats:
    """f·Co up to a factor: x/(1 + ¾ x^2μ)^(7/6μ) with x = n/peak. It falls as n^(−4/3)."""
    x = n / peak
    return x / (1 + 0.75 * x ** (2 * np.asarray(broadness))) ** (7 / (6 * np.asarray(broadness)))


def fit_site_cospectrum(n: Floats, measured: Floats) -> tuple[float, float] | None:
    """The peak and broadness that fit a mean f·Co, or None if the fit fails or ends on a bound."""
    known = np.isfinite(measured)
    if known.sum() < 8:
        return None

    def residuals(logs: Floats) -> Floats:
        model = site_cospectrum(n[known], *np.exp(logs))
        return model * (model @ measured[known]) / (model @ model) - measured[known]

    fit = scipy.optimize.least_squares(
        residuals, np.log([0.1, 0.5]), bounds=(np.log([1e-3, 0.1]), np.log([10, 5]))
    )
    return (
        (float(np.exp(fit.x[0])), float(np.exp(fit.x[1])))
        if fit.success and not fit.active_mask.any()
        else None
    )
