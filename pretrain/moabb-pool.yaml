# MOABB's public error and P300 sets as one pool. moabb-pool.txt lists them, the error sets first.
#   ssl-eeg prepare $(cat pretrain/moabb-pool.txt) --config pretrain/moabb-pool.yaml --out pool
#   ssl-eeg pretrain pool --config pretrain/moabb-pool.yaml --out encoder --resume
# MOABB calls every set's classes Target and NonTarget. In both error sets NonTarget is the error.
# Before you publish the weights, read each set's terms: the BNCI sets are CC BY-NC-ND.
data:
  # One window for all, in place of each publisher's. ErpCore2021_ERN is timed from the response.
  tmin: -0.2
  tmax: 0.8
cleaning:
  resample: 100  # the encoder's rate, so that the store holds nothing more
compute:
  precision: bf16
pretrain:  # base.yaml's size; not tuned
  method: masked
  encoder: {maps: 32, width: 256, depth: 8}
  epochs: 10
  batch_size: 256
  learning_rate: 1.0e-3
  clip: 1.0
  balance: 0.5  # a speller gives far more trials than an error task
  probe: true
