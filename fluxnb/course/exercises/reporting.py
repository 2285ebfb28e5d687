"""Lesson 12: reporting a result."""

from fluxnb.course.judging import Choice, Value

_MOLES = -10e-9 * 1e4 * 365 * 86400  # per hectare and year

EXERCISES: dict[str, Value | Choice] = {
    "12.1": Value(
        lambda: _MOLES * 0.014,
        "But six sunny hours are no fair sample of a year.",
        "A mole of NH₃ holds 14 g of nitrogen. A hectare is 10⁴ m², and a year 365 × 86400 s. Keep the sign.",
        {
            "That is the mass of the ammonia. Count only its nitrogen, 14 g/mol.": lambda: _MOLES * 0.017,
            "That is for one day.": lambda: _MOLES * 0.014 / 365,
            "That is in moles.": lambda: _MOLES,
        },
    ),
    "12.3": Choice(
        "b",
        {
            "a": "Results show what came out. Could your colleague compute them again, or change one choice?",
            "b": "Everything else, cache and report included, can be made again from these.",
            "c": "A notebook does not record where you left its sliders. Where does Save put them?",
        },
    ),
}
