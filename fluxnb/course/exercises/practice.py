"""The exercises on a student's practice campaign, in lessons 3, 5 and 12."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fluxnb.course.hidden import FLUX_TOLERANCE, PRACTICE_SECRET, PRACTICE_TITLE, Answer, answer_of
from fluxnb.course.judging import UNANSWERED, Judgement, as_numbers
from fluxnb.errors import FluxnbError
from fluxnb.settings.campaign import Campaign


@dataclass(frozen=True)
class Hidden:
    """One number, set against the hidden answer of a practice campaign."""

    compare: Callable[[float, Answer], Judgement]

    def judge(self, answer: object, campaign: object = None) -> Judgement:
        if not isinstance(campaign, Campaign) or not campaign.name.startswith(PRACTICE_TITLE):
            raise FluxnbError(
                "This check needs a campaign from course.practice_campaign after the answer. "
                "Only your teacher has the key to a campaign that was handed out."
            )
        if answer is ... or answer is None:
            return UNANSWERED
        value = as_numbers(answer)
        if value is None or value.size != 1 or not np.isfinite(value).all():
            return "not yet", "The answer should be one number for the whole campaign."
        return self.compare(
            value.item(), answer_of(campaign.name.removeprefix(PRACTICE_TITLE), PRACTICE_SECRET)
        )


def _lag(lag: float, true: Answer) -> Judgement:
    if true.accepts_lag(lag):
        return "right", (
            f"The air takes {true.lag:g} s, and the covariance peaks at {true.peak_lag:g} s. "
            "Lesson 5 explains the difference."
        )
    if true.accepts_lag(-lag):
        return "not yet", "A lag is positive when the gas is late."
    if true.accepts_lag(lag / 5):
        return "not yet", "That is in samples. Divide by the rate to get seconds."
    return "not yet", "Look for the peak of the absolute covariance: a deposition flux makes a trough."


def _tau(tau: float, true: Answer) -> Judgement:
    if true.accepts_tau(tau):
        return "right", f"The simulator used {true.tau:g} s."
    if true.accepts_tau(tau / (2 * np.pi)):
        return "not yet", "Half is kept at f = 1/(2πτ). The 2π is missing."
    if tau < true.tau:
        return "not yet", (
            "Too short. A lag from the peak hides part of the damping, so Horst's H finds too little. "
            "Fit the general function."
        )
    return "not yet", "Too long. Is the lag at the peak? A wrong lag looks like more damping."


def _flux(flux: float, true: Answer) -> Judgement:
    if true.accepts_flux(flux):
        return "right", f"The simulated air carried {true.flux:.1f} nmol m⁻² s⁻¹."
    if true.accepts_flux(-flux):
        return "not yet", "Fluxes are positive upward, and deposition is negative."
    if abs(flux / true.damped_flux - 1) <= FLUX_TOLERANCE:
        return "not yet", "That is the flux as the tube damped it. Switch on a spectral correction."
    if 25 < true.flux / (flux or np.inf) < 80:
        return "not yet", "That looks like the covariance, in ppb m/s. Take `flux`, in nmol m⁻² s⁻¹."
    return "not yet", "Check the lag, then the spectral correction, and average over all periods."


EXERCISES: dict[str, Hidden] = {
    "3.3": Hidden(_lag),
    "5.3": Hidden(_tau),
    "12.2": Hidden(_flux),
}
