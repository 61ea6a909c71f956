"""Integrals and refits that fell short. The fit itself gives these warnings."""

from betacore.advice.topic import Remedy, Topic, Warned

_ACCURATELY = Remedy("integrate accurately", {"quadrature": "adaptive"})
TOPIC = Topic(
    warned={
        "integration": Warned("an integral missed its accuracy goal"),
        "coarse_quadrature": Warned("the fixed quadrature nodes are too coarse", remedies=lambda _: [_ACCURATELY]),
        "bootstrap": Warned("many bootstrap resamples had no estimate"),
        "jackknife": Warned("some refits of the jackknife had no estimate"),
    }
)
