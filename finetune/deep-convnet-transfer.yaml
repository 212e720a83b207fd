# Völker, Schirrmeister, Fiederer, Burgard and Ball: a deep ConvNet against regularised LDA.
#   ssl-eeg benchmark DATA --config finetune/deep-convnet-transfer.yaml --out report
#   ssl-eeg explain deep4 DATA --config finetune/deep-convnet-transfer.yaml --out maps
# Between paradigms: give two data sets, --protocol transfer-classifier and --class-map.
data:
  tmin: -0.5
  tmax: 1.0
cleaning:
  reference: average
  resample: 250
benchmark:
  protocol: [within-subject, cross-session, cross-subject, training-subjects]
  folds: leave-one-out
  train_fraction: 0.8
  sessions: last  # the paper also has leave-one-out
  methods: [deep4, rlda-midline, rlda-all, majority]
  options:
    deep4: {stride: 2, choose_length: false, standardise: 0.999, align: false, centre: false}
    rlda-midline:
      method: rlda
      channels: [Fpz, Fz, FCz, Cz, CPz, Pz, POz]
      rate: 50
      bin_seconds: 0
      align: false
      centre: false
    rlda-all: {method: rlda, rate: 10, bin_seconds: 0, align: false, centre: false}
