# The suite behind docs/results.md, which says what each folder of `data` holds.
#   MNE_DATASETS_BNCI_PATH=data/moabb-cache ssl-eeg benchmark --suite suites/results.yaml --out results
checkpoint: builtin:base
calibration_trials: [20]
shuffle_folds: false

datasets:
  errp-speller: &events
    data: data/errp-speller
    group: Trials at events (tuned on)
    protocol: [cross-subject, calibration, few-shot]
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, toeplitz-lda, mdwm]
    leave_out:
      few-shot: eegnet  # too large to train on 20 trials alone
      cross-subject: checkpoint-random-weights  # these two would double the run's time
      calibration: checkpoint-random-weights
  errp-gambling: {<<: *events, data: data/errp-gambling}
  p300:
    <<: *events
    data: moabb:BNCI2015_003
    subjects: 6-10
    # What MOABB's P300 paradigm does, at 128 Hz.
    cleaning: {drift: null, bandpass: [1, 24], zero_phase: true, resample: 128}
  erpcore-n170: {<<: *events, data: data/erpcore-n170}
  antisaccade: {<<: *events, data: data/antisaccade}
  gambling-fcz:
    <<: *events
    data: data/gambling-fcz
    subjects: 5-72,74-500  # 73 is the recording of 5 again
    leave_out:
      cross-subject: checkpoint-random-weights
      calibration: [checkpoint-random-weights, riemann, toeplitz-lda]  # refitted for 199 people
  guess-number: {<<: *events, data: data/guess-number}
  motor-imagery:
    <<: *events
    data: data/motor-imagery
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, csp, mdwm]
  ssvep:
    <<: *events
    data: data/ssvep
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, cca, mdwm]

  muse-p300: &muse
    <<: *events
    data: data/muse-p300
    group: Trials at events (not tuned on)
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, toeplitz-lda, mdwm, eegnet]
  muse-n170: {<<: *muse, data: data/muse-n170}

  sleep: &states
    data: data/sleep
    group: Lasting states (tuned on)
    protocol: [cross-subject, label-efficiency]
    leave_out:
      cross-subject: [checkpoint-random-weights, checkpoint-probe-random-weights]
    labels: [40]
    seeds: 3
    metric: balanced_accuracy
    methods: [checkpoint, checkpoint-random-weights, checkpoint-probe, checkpoint-probe-random-weights,
              band-power, feature-trees, feature-trees-past, filter-bank-riemann]
  anaesthesia: {<<: *states, data: data/anaesthesia}
  anaesthesia-bis: {<<: *states, data: data/anaesthesia, target: bis, task: regression, metric: r2}
  eyes: {<<: *states, data: data/eyes, max_per_class: 10}
  depression: &people
    <<: *states
    data: data/depression
    max_per_class: 10
    labels: [10]
    metric: auroc
  adhd: {<<: *people, data: data/adhd, max_per_class: null}
