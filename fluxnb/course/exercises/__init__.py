"""Every exercise by its number, with the mistakes that students make in it and a hint for each."""

from fluxnb.course.exercises import aerosol, basics, corrections, practice, reporting, sampling
from fluxnb.course.judging import Choice, Value

EXERCISES: dict[str, Value | Choice | practice.Hidden] = {
    **basics.EXERCISES,
    **corrections.EXERCISES,
    **sampling.EXERCISES,
    **aerosol.EXERCISES,
    **reporting.EXERCISES,
    **practice.EXERCISES,
}
