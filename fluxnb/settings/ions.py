"""The molar mass of a gas that a proton-transfer mass spectrometer sees at some m/z."""

import itertools

_PROTON = 1.007276
# The lightest isotope's mass, which is what the spectrometer sees, and the natural mixture's.
_CARBON, _HYDROGEN = (12.0, 12.011), (1.007825, 1.008)
_NITROGEN, _OXYGEN, _SULFUR = (14.003074, 14.007), (15.994915, 15.999), (31.972071, 32.06)
_TOLERANCE = 0.004


def neutral_molar_mass(mz: float) -> float:
    """In kg mol-1: that of the nearest molecule of C, H, N, O and S, or else m/z less a proton.

    The two differ by under 0.2 %, so a wrong formula among several near ones does no harm.
    """
    mass, best = mz - _PROTON, (_TOLERANCE, mz - _PROTON)
    for carbon, nitrogen, oxygen, sulfur in itertools.product(
        range(int(mass / 12) + 1), range(3), range(9), range(2)
    ):
        atoms = [(carbon, _CARBON), (nitrogen, _NITROGEN), (oxygen, _OXYGEN), (sulfur, _SULFUR)]
        rest = mass - sum(count * element[0] for count, element in atoms)
        hydrogen = round(rest / _HYDROGEN[0])
        if 0 <= hydrogen <= 2 * carbon + 2 + nitrogen:
            natural = sum(count * element[1] for count, element in [*atoms, (hydrogen, _HYDROGEN)])
            best = min(best, (abs(rest - hydrogen * _HYDROGEN[0]), natural))
    return best[1] / 1000
