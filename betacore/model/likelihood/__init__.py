"""The functions that the estimators maximise. `objectives` builds them; the other modules are its kernels."""
