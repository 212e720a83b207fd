"""Quadratic discriminant analysis on the means of 50 ms windows."""

import numpy as np
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

from ssl_eeg.baselines.methods.window_lda import WindowLda


class WindowQda(WindowLda):
    def discriminant(self, priors: np.ndarray) -> QuadraticDiscriminantAnalysis:
        # Unshrunk, a class with fewer trials than features has no invertible covariance.
        return QuadraticDiscriminantAnalysis(solver="eigen", shrinkage="auto", priors=priors, tol=0)


METHOD = WindowQda
