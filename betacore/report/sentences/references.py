"""The source of each method, numbered in the order in which a document cites them."""

from collections.abc import Callable
from dataclasses import dataclass, field

SOURCES = {
    "beta regression": "Ferrari SLP, Cribari-Neto F. Beta regression for modelling rates and proportions. "
    "Journal of Applied Statistics. 2004;31(7):799–815.",
    "errors in variables": "Carrasco JMF, Ferrari SLP, Arellano-Valle RB. Errors-in-variables beta regression models. "
    "Journal of Applied Statistics. 2014;41(7):1530–1547.",
    "ordered beta regression": "Kubinec R. Ordered beta regression: a parsimonious, well-fitting model for "
    "continuous data with lower and upper bounds. Political Analysis. 2023;31(4):519–536.",
    "fractional regression": "Papke LE, Wooldridge JM. Econometric methods for fractional response variables with "
    "an application to "
    "401(k) plan participation rates. Journal of Applied Econometrics. 1996;11(6):619–632.",
    "beta-binomial regression": "Prentice RL. Binary regression using an extended beta-binomial distribution, with "
    "discussion of correlation induced by covariate measurement errors. Journal of the American Statistical "
    "Association. 1986;81(394):321–327.",
    "weighted counts": "Williams DA. Extra-binomial variation in logistic linear models. Applied Statistics. "
    "1982;31(2):144–148.",
    "penalty": "Chung Y, Rabe-Hesketh S, Dorie V, Gelman A, Liu J. A nondegenerate penalized likelihood estimator for "
    "variance parameters in multilevel models. Psychometrika. 2013;78(4):685–709.",
    "few rows": "MacKinnon JG, White H. Some heteroskedasticity-consistent covariance matrix estimators with improved "
    "finite sample properties. Journal of Econometrics. 1985;29(3):305–325.",
    "squeeze": "Smithson M, Verkuilen J. A better lemon squeezer? Maximum-likelihood regression with beta-distributed "
    "dependent variables. Psychological Methods. 2006;11(1):54–71.",
    "measurement error": "Carroll RJ, Ruppert D, Stefanski LA, Crainiceanu CM. Measurement Error in "
    "Nonlinear Models: A "
    "Modern Perspective. 2nd ed. Chapman & Hall/CRC; 2006.",
    "raking": "Breslow NE, Lumley T, Ballantyne CM, Chambless LE, Kulich M. Improved Horvitz–Thompson "
    "estimation of model "
    "parameters from two-phase stratified samples: applications in epidemiology. Statistics in Biosciences. "
    "2009;1:32–49.",
    "splines": "Harrell FE Jr. Regression Modeling Strategies. 2nd ed. Springer; 2015.",
    "imputation": "Bartlett JW, Seaman SR, White IR, Carpenter JR. Multiple imputation of covariates by fully "
    "conditional specification: accommodating the substantive model. Statistical Methods in Medical Research. "
    "2015;24(4):462–487.",
    "pooling": "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. Biometrika. "
    "1999;86(4):948–955.",
    "clusters": "Liang KY, Zeger SL. Longitudinal data analysis using generalized linear models. Biometrika. "
    "1986;73(1):13–22.",
    "surveys": "Binder DA. On the variances of asymptotically normal estimators from complex surveys. International "
    "Statistical Review. 1983;51(3):279–292.",
    "profile": "Venzon DJ, Moolgavkar SH. A method for computing profile-likelihood-based "
    "confidence intervals. Applied "
    "Statistics. 1988;37(1):87–94.",
    "fieller": "Fieller EC. Some problems in interval estimation. Journal of the Royal Statistical Society, Series B. "
    "1954;16(2):175–185.",
    "resampling": "Efron B, Tibshirani RJ. An Introduction to the Bootstrap. Chapman & Hall; 1993.",
}
Cite = Callable[..., str]


@dataclass
class Bibliography:
    cited: list[str] = field(default_factory=list)

    def cite(self, *sources: str) -> str:
        self.cited += [each for each in sources if each not in self.cited]
        return f"[{', '.join(str(self.cited.index(each) + 1) for each in sources)}]"

    @property
    def entries(self) -> list[str]:
        return [f"[{number}] {SOURCES[source]}" for number, source in enumerate(self.cited, 1)]
