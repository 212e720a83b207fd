"""Score `ssl_eeg.Classifier` with MOABB's own cross-subject evaluation, on a P300 speller.

MOABB downloads two subjects of BNCI2015_003 (Guger et al. 2009) the first time.

    python examples/moabb_evaluation.py ENCODER
"""

import sys
from tempfile import TemporaryDirectory

from moabb.datasets import BNCI2015_003
from moabb.evaluations import CrossSubjectEvaluation
from moabb.paradigms import P300

import ssl_eeg

(encoder,) = sys.argv[1:]
dataset = BNCI2015_003()
dataset.subject_list = [6, 7]

with TemporaryDirectory() as results_folder:
    evaluation = CrossSubjectEvaluation(
        paradigm=P300(resample=100),
        datasets=[dataset],
        return_epochs=True,  # the classifier needs the channels' names and the samples' times
        hdf5_path=results_folder,
    )
    results = evaluation.process({"ssl-eeg": ssl_eeg.Classifier(encoder, mode="frozen")})
print(results[["subject", "score"]].to_string(index=False))
