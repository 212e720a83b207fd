# The suite behind docs/results.md, which says what each folder of `data` holds.
#   MNE_DATASETS_BNCI_PATH=data/moabb-cache ssl-eeg benchmark --suite suites/results.yaml --out results
checkpoint: builtin:base
calibration_trials: [20]
shuffle_folds: false  # so that a baseline's one seed has the same folds as our three
seeds: 3
baseline_seeds: 1

datasets:
  errp-speller: &events
    data: data/errp-speller
    group: Trials at events (tuned on)
    protocol: [cross-subject, calibration, few-shot]
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, toeplitz-lda, mdwm, eegnet, ctnet]
    leave_out: {few-shot: [eegnet, ctnet]}  # too large to train on 20 trials alone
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
  guess-number: {<<: *events, data: data/guess-number}
  motor-imagery:
    <<: *events
    data: data/motor-imagery
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, csp, mdwm, eegnet, ctnet]
  ssvep:
    <<: *events
    data: data/ssvep
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, cca, mdwm, eegnet, ctnet]

  muse-p300: &muse {<<: *events, data: data/muse-p300, group: Trials at events (not tuned on)}
  muse-n170: {<<: *muse, data: data/muse-n170}

  sleep: &states
    data: data/sleep
    group: Lasting states (tuned on)
    protocol: [cross-subject, label-efficiency]
    labels: [40]
    baseline_seeds: 3  # each seed draws other labels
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
