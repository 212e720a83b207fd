"""Linear discriminant analysis on the means of 50 ms windows."""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from ssl_eeg.baselines.window_means import WindowMethod


class WindowLda(WindowMethod):
    def discriminant(self, priors: np.ndarray) -> LinearDiscriminantAnalysis:
        # Shrinkage is slight on the paper's eight features, and needed on a whole cap's hundreds.
        return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=priors)


METHOD = WindowLda
