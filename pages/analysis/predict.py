from betacore.dashboard import inputs, results
from betacore.dashboard.sections import prediction
from betacore.dashboard.sections.heading import heading

work, analysis = heading("Predict")
if fitted := results.fit(analysis.beta_beside or analysis.estimator):
    results.mention_beside(analysis, "Predictions come")
    results.remind_of_warnings(fitted)
    if inputs.section("predict-section", ["One patient", "A file of patients"]) == "One patient":
        prediction.typed_patient(work, fitted)
    else:
        prediction.uploaded_patients(work, fitted)
