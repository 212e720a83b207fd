# The second stage of `builtin:base-v2`, for lasting states. `scripts/build_base.py` runs it.
pretrain:
  method: context
  encoder: {channel_width: 96, channel_depth: 2}
  steps: 4000
  learning_rate: 3.0e-3
  validation: 0.1
  balance: 1
  weights:
    anaesthesia: 1.3
    arithmetic: 1
    imagery-64ch: 1
    sam40: 1
card:
  corpora:
    anaesthesia: General anaesthesia (Liu, Ma et al. 2018)
    arithmetic: Mental arithmetic (Zyma et al. 2019)
    imagery-64ch: Motor imagery (Schalk et al. 2004)
    sam40: SAM 40 (Ghosh et al. 2022)
  data_licence: >-
    EEG during general anaesthesia (Liu, Ma et al. 2018, figshare 5589841; CC BY 4.0).
    EEG During Mental Arithmetic Tasks (Zyma et al. 2019, PhysioNet; ODC-By).
    EEG Motor Movement/Imagery Dataset (Schalk et al. 2004, PhysioNet; ODC-By).
    SAM 40 (Ghosh et al. 2022, figshare 14562090; CC BY 4.0).
    No labels were used.
