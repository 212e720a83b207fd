"""Quadratic discriminant analysis on the means of 50 ms windows."""

import numpy as np
from sklearn.covariance import OAS
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

from ssl_eeg.methods.baselines.window_lda import WindowLda


class WindowQda(WindowLda):
    def discriminant(self, priors: np.ndarray) -> QuadraticDiscriminantAnalysis:
        # Unshrunk, a class with fewer trials than features has no invertible covariance.
        # Ledoit-Wolf would leave a class of two trials unshrunk.
        return QuadraticDiscriminantAnalysis(
            solver="eigen", covariance_estimator=OAS(), priors=priors, tol=0
        )
