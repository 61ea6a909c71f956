"""Signs that a cell or a column is not what it was taken for. Reading the data gives these warnings."""

from betacore.advice.topic import BIASED, Topic, Warned

_SHARED_ERROR = "a term that shares a surrogate's error was taken to be exact"
TOPIC = Topic(
    warned={
        "sentinel": Warned("a value that looks like a code for missing was used as a number", BIASED),
        "derived_from_surrogate": Warned(_SHARED_ERROR, "Effects may be spurious."),
        "held_function": Warned("one covariate is a function of another"),
        "labelled_codes": Warned("the codes of a category were used as numbers"),
        "strata_needed": Warned("the strata of a survey may be lacking"),
        **dict.fromkeys(
            ("encoding_guessed", "formulas_uncalculated", "hidden_rows", "rows_apart", "short_rows", "thousands"),
            Warned("the file may have been misread"),
        ),
    }
)
