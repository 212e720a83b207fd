# What each part of the model adds, from 20 trials of a new subject and no other labels.
#   ssl-eeg benchmark --suite suites/ablation.yaml --out ablation
checkpoint: builtin:base
protocol: few-shot
calibration_trials: [20]
methods:
  - checkpoint  # the shipped weights
  - no-front-end  # the broad prior alone
  - untrained  # every hand-made part, with no weights and no pool
  - planted  # the shipped weights, trained further on the pool, with its statistics
options:
  no-front-end: {method: untrained, finetune: {constants: {front_end: false}}}

datasets:
  errp-speller: data/errp-speller
  errp-gambling: data/errp-gambling
  p300:
    data: moabb:BNCI2015_003
    subjects: 6-10
    cleaning: {drift: null, bandpass: [1, 24], zero_phase: true, resample: 128}
  erpcore-n170: data/erpcore-n170
  antisaccade: data/antisaccade
  gambling-fcz: {data: data/gambling-fcz, subjects: "5-72,74-500"}
  guess-number: data/guess-number
  motor-imagery: data/motor-imagery
  ssvep: data/ssvep
