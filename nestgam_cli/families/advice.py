"""What to write in place of a family that other programs have, or call by another name."""

import re

from nestgam_cli.errors import InputError
from nestgam_cli.families.base import FAMILIES, Family

_CENSORED = "Write `family: {name: gaussian, censored: {lower: 0}}`, with your own `lower` or `upper` bound."
_LOGGED = "Write `response: log(y)`, for your response y, with "
_ADVICE = {
    "lognormal lnorm logno loggaussian": f"{_LOGGED}`family: gaussian`; or use `gamma` to model the mean of y itself.",
    "quasipoisson": "For counts that vary more than a Poisson's, write `family: negative_binomial`.",
    "quasibinomial": "For successes that vary more than a binomial's, write "
    "`family: {name: beta_binomial, trials: n}`; for proportions with no trials, `family: beta`.",
    "quasi": "Choose by how the variance grows with the mean: `gaussian`, `negative_binomial`, `tweedie` or `gamma`.",
    "normal gaulss": "Write `family: gaussian`.",
    "bernoulli binary logit": "Write `family: binomial`.",
    "logistic": "For logistic regression, write `family: binomial`.",
    "probit": "Write `family: {name: binomial, links: {mu: probit}}`.",
    "nb negbin nbinom nbinom2": "Write `family: negative_binomial`.",
    "t scat student": "Write `family: student_t`.",
    "tw twlss": "Write `family: tweedie`.",
    "betar": "Write `family: beta`.",
    "betabinomial betabinom": "Write `family: {name: beta_binomial, trials: n}`.",
    "gammals exponential inversegaussian": "For positive amounts, write `family: gamma`.",
    "zip": "Write `family: zero_inflated_poisson`.",
    "ziplss hurdle": "Write `family: hurdle_poisson`.",
    "multinom categorical softmax": "Write `family: multinomial`.",
    "ocat ordered orderedlogit cumulative polr proportionalodds": "Write `family: ordinal`.",
    "tobit cnorm censored censorednormal censoredgaussian": _CENSORED,
    "weibull": "Write `response: -log(y)`, for your response y, with `family: gumbel`, which is the same model.",
}


def find_family(name: str) -> type[Family]:
    """A built-in or plug-in family's class."""
    try:
        return FAMILIES[name]
    except InputError as error:
        plain = re.sub(r"[\W_]", "", name.casefold())
        advice = next((text for names, text in _ADVICE.items() if plain in names.split()), None)
        if advice is None or not str(error).startswith("Unknown"):  # a plug-in may have failed to load
            raise
        raise InputError(f"Unknown family '{name}'. {advice} Known: {', '.join(FAMILIES.all())}.") from None
