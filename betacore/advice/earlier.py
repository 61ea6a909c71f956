"""The rules of the first release of projects.

A project of version 1 holds no choices, so it gets its numbers back from these. Never change what they choose.
"""

from betacore.advice.choices import Draft
from betacore.advice.recommend import Rule
from betacore.advice.topics import (
    detection_limits,
    error_scale,
    few_units,
    response_limits,
    response_shape,
    true_values,
    uncertain_correction,
)


def hold_several_at_the_normal(draft: Draft) -> None:
    """Only a latent that was alone got a mixture, or a log unasked."""
    for name in draft.stated.latent if len(draft.stated.latent) > 1 else ():
        draft.hold("components", name)
        if draft.stated.shape.get(name) != "log":
            draft.hold("error", name)


EARLIER_RULES: tuple[Rule, ...] = (
    detection_limits.choose_detection_limits,
    response_limits.choose_boundary,
    hold_several_at_the_normal,
    error_scale.choose_error_scales,
    true_values.choose_components,
    response_shape.choose_response_model,
    few_units.choose_jackknife,
    uncertain_correction.choose_for_skew,
)
