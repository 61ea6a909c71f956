import streamlit as st

from betacore.dashboard import routes
from betacore.report.sentences.references import SOURCES
from betacore.version import __version__

GLOSSARY = {
    "Response": "The outcome: a proportion, a percentage, or a score between two limits.",
    "Stand-in, or surrogate": "The column that you have, in place of the true value that you wanted.",
    "Validation sample": "Rows in which both the stand-in and the true value were measured.",
    "Calibration": "The line that relates the stand-in to the true value.",
    "Reliability": "The share of a measurement's variance that is real. 1 means no error.",
    "Precision": "How tightly the response clusters about its mean. It may depend on covariates too.",
    "Naive fit": "The fit that ignores the error. It usually understates the association.",
    "Pseudo-likelihood": "Learns about the error first, then fits the response. The usual correction.",
    "Maximum likelihood": "Does both at once. It allows profile-likelihood intervals.",
    "Quasi-likelihood": "Models only the average response, and so holds when no beta distribution fits.",
    "Beta-binomial": "The model of a count out of a total. It lets people differ by more than chance would make them.",
    "Raking": "Fits the rows that have the true value, helped by all the others. It assumes nothing about the error.",
    "Imputation": "Fills in missing values several times over, so that the intervals allow for not knowing them.",
    "Spline": "A smooth curve, for a covariate whose effect is not a straight line.",
    "Profile-likelihood interval": (
        "An interval that may be lopsided, and stays right when few rows tell about the error."
    ),
    "Cluster, jackknife": "Rows that belong together, such as one clinic's; an interval from leaving out each in turn.",
    "Percentage point": "A difference between percentages: from 40% to 42% is 2 percentage points.",
}

st.title("Help", anchor=False)
example, glossary = st.columns(2, gap="large")
with example:
    st.header("A worked example", anchor=False)
    st.markdown(
        """
Is relative pulse pressure related to LDL, when most patients had only total cholesterol assayed?

1. On **Data**, open *Pulse pressure and LDL*, which is simulated. With your own file, upload it, and add the response
   as a derived column if the file lacks it.
2. On **Model**, the response is relative pulse pressure. Total cholesterol *stands in* for LDL, and *some rows also
   have the true value*. BMI is a covariate.
3. The panel beside it says what the data chose, and why. With only 21 pairs, it takes profile intervals.
4. On **Results**, read the first sentence, then *Can I trust this?* A concern has a button for its remedy.
5. On **Export**, take the manuscript and its supplement. **Save**, in the sidebar,
   keeps the data and your models in one file.
"""
    )
    routes.link("data", "Go to Data")
    st.header("How to cite", anchor=False)
    st.markdown(f"The method comes from this article:\n\n> {SOURCES['errors in variables']}")
    st.caption(f"This is Betacore {__version__}.")
with glossary:
    st.header("Glossary", anchor=False)
    st.markdown("\n\n".join(f"**{word}.** {meaning}" for word, meaning in GLOSSARY.items()))
