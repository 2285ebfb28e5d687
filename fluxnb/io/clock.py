"""Checking and repairing a file's times against the rate that it should have."""

import numpy as np

from fluxnb.arrays import Floats, Ints
from fluxnb.errors import ReadError, counted
from fluxnb.io.stamps import NO_TIME, SECOND, clock_text, nanoseconds
from fluxnb.settings.sources import Source

RATE_TOLERANCE = 0.1
USUAL_RATES = (1, 2, 4, 5, 8, 10, 12.5, 16, 20, 25, 32, 40, 50, 60, 100)  # Hz


def repair_times(times: Ints, rate: float | None, losses: list[str]) -> Ints:
    """Drop stray times, and spread samples that are stamped to the whole second.

    Dropped samples get `NO_TIME`. What was done is appended to `losses`.
    """
    times = _without_strays(times, rate, losses)
    valid = times != NO_TIME
    kept = times[valid]
    if (
        len(kept) > 2
        and not np.any(kept[:3] % SECOND)
        and not np.any(kept % SECOND)
        and np.mean(np.diff(kept) == 0) > 0.3
    ):
        times = times.copy()
        times[valid] = _spread(kept, rate, losses)
        kept = times[times != NO_TIME]
    steps = np.diff(kept)
    if repeats := np.count_nonzero(steps == 0):
        losses.append(f"{counted(repeats, 'time stamp')} repeated the one before")
    if jumps := np.count_nonzero(steps < 0):
        losses.append(f"the clock ran backwards {counted(jumps, 'time')}")
    return times


def seen_rate(times: Ints) -> float | None:
    """Samples a second, not counting gaps. None if there are too few to tell."""
    steps = np.diff(times)
    if len(steps) >= 10 and steps[0] > 0 and np.all(steps == steps[0]):
        return float(SECOND / steps[0])
    steps = np.diff(np.sort(times[times != NO_TIME], kind="stable"))
    steps = steps[steps > 0]
    if len(steps) < 10:
        return None
    typical = np.median(steps)
    # The median ignores dropped samples; the mean is right for stamps that come in bursts.
    regular = np.abs(steps - typical) < typical / 4
    if np.mean(regular) > 0.6 and np.mean(steps[steps < 100 * typical]) < 2 * typical:
        return float(SECOND / np.mean(steps[regular]))
    return float(SECOND / np.mean(steps[steps <= max(5 * np.percentile(steps, 99), 1.5 * SECOND)]))


def nominal_rate(seen: float) -> float:
    """The rate that a logger was most likely set to."""
    nearest = min(USUAL_RATES, key=lambda rate: abs(rate - seen))
    return nearest if abs(seen - nearest) < 0.04 * nearest else float(f"{seen:.4g}")


def check_rate(times: Ints, rate: float) -> None:
    seen = seen_rate(times)
    if seen is not None and abs(seen / rate - 1) > RATE_TOLERANCE:
        raise ReadError(f"its samples come at {seen:.3g} Hz, but the rate is set to {rate:g}")


def to_campaign_time(times: Ints, source: Source, file_zone: float | None, site_zone: float | None) -> Ints:
    """Move a source's times to the site's time zone, and take out its clock's offset and drift."""
    zone = file_zone if source.utc_offset is None else source.utc_offset
    zone_shift = 0.0 if zone is None else ((site_zone or 0.0) - zone) * 3600
    if not (zone_shift or source.clock_offset or source.clock_drift):
        return times
    valid = times != NO_TIME
    shifted = np.where(valid, times, 0) + round((zone_shift - source.clock_offset) * SECOND)
    if source.clock_set is not None:
        gain = source.clock_drift / 86400
        ahead: Floats = (shifted - nanoseconds(source.clock_set)) * (gain / (1 + gain))
        # To the microsecond, or rounding would put a period's first sample a nanosecond before it.
        shifted = (shifted - np.rint(ahead).astype(np.int64) + 500) // 1000 * 1000
    return np.where(valid, shifted, NO_TIME)


def unbroken_runs(times: Ints, gap: float) -> list[tuple[int, int]]:
    """The first and last time of each stretch without a gap of more than `gap` seconds."""
    ordered = np.sort(times[times != NO_TIME], kind="stable")
    if not len(ordered):
        return []
    breaks = np.flatnonzero(np.diff(ordered) > gap * SECOND)
    return list(zip(ordered[np.r_[0, breaks + 1]].tolist(), ordered[np.r_[breaks, -1]].tolist(), strict=True))


def _without_strays(times: Ints, rate: float | None, losses: list[str]) -> Ints:
    """Drop the few records that lie far from all others."""
    kept = times[times != NO_TIME]
    gap = max(86400.0, 1000 / rate) if rate else 30 * 86400.0
    if not len(kept) or int(kept.max()) - int(kept.min()) <= gap * SECOND:
        return times
    runs = np.array(unbroken_runs(kept, gap))
    ordered = np.sort(kept)
    sizes = np.searchsorted(ordered, runs[:, 1], "right") - np.searchsorted(ordered, runs[:, 0])
    small = (sizes <= 10) & (sizes < sizes.max() / 4)
    stray = (times != NO_TIME) & small[np.searchsorted(runs[:, 0], times, "right") - 1]
    if stray.any():
        dated = clock_text(times[stray][0])
        losses.append(
            f"{counted(int(stray.sum()), 'record')} far from the rest in time, such as {dated}, dropped"
        )
    return np.where(stray, NO_TIME, times)


def _spread(times: Ints, rate: float | None, losses: list[str]) -> Ints:
    firsts = np.flatnonzero(np.r_[True, np.diff(times) != 0])
    sizes = np.diff(np.r_[firsts, len(times)])
    inner = sizes[1:-1] if len(sizes) > 2 else sizes
    typical = float(np.median(inner))
    if not np.any(times % (60 * SECOND)) and (rate is None or typical > 2 * rate):
        raise ReadError("its stamps hold only whole minutes. A spreadsheet may have cut them")
    if rate is not None and abs(typical - rate) > max(RATE_TOLERANCE * rate, 0.5):
        raise ReadError(
            f"its stamps hold whole seconds with {typical:g} samples each, but the rate is set to {rate:g}"
        )
    per_second = rate or typical
    # In a second that lacks several samples there is no telling which are missing.
    clear = np.abs(sizes - per_second) <= max(1, RATE_TOLERANCE * per_second)
    if np.mean(clear[1:-1] if len(sizes) > 2 else clear) < 0.8:
        raise ReadError(
            "its stamps hold only whole seconds, with too uneven a number of samples to spread them"
        )
    slots, skipped = sizes.astype(float), np.zeros(len(sizes))
    for edge in (0, -1):  # a file starts and ends part of the way through a second
        if sizes[edge] < per_second:
            slots[edge], clear[edge] = per_second, True
    skipped[0] = slots[0] - sizes[0]
    place = np.arange(len(times)) - np.repeat(firsts - skipped, sizes)
    spread = times + np.rint(place / np.repeat(slots, sizes) * SECOND).astype(np.int64)
    if lost := int(sizes[~clear].sum()):
        losses.append(f"{counted(lost, 'sample')} in seconds with too few or too many samples dropped")
    return np.where(np.repeat(clear, sizes), spread, NO_TIME)
