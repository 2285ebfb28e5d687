"""Fluxes from variances and a modelled correlation: F = R σw σs (Allouche et al. 2024, Eqs. 2 and 3).

R changes sign with the stability, so stable and unstable periods are fitted apart.
"""

import numpy as np

from fluxnb.arrays import Floats

_FEWEST_PERIODS = 3


def modelled_correlation(correlation: Floats, zeta: Floats, *, varies: bool) -> Floats:
    """R for each period: a line in ζ (VCC) if it `varies`, else the mean (ACC)."""
    modelled = np.full(len(zeta), np.nan)
    for chosen in (zeta > 0, zeta <= 0):
        if (known := chosen & np.isfinite(correlation)).sum() >= _FEWEST_PERIODS:
            terms = np.vander(zeta, 2 if varies else 1)
            modelled[chosen] = terms[chosen] @ np.linalg.lstsq(terms[known], correlation[known])[0]
    return modelled
