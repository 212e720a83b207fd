# The first stage of `builtin:base-v2`, for trials at events. `scripts/build_base.py` runs it.
pretrain:
  method: planted
  init: builtin:base-v1
  steps: 4000
  learning_rate: 2.0e-3
  weight_decay: 0.02
  validation: 0.05
  # Large caps are drawn more often: random subsets of their channels stand in for small ones.
  balance: 1
  weights:
    arithmetic: 3
    cvep: 1
    muse-cueing: 1
    muse-sequence: 0.5
    physionet-imagined: 1.5
    uci-matching: 3
card:
  data_licence: >-
    UCI EEG Database, picture matching (Begleiter 1995; CC BY 4.0).
    EEG During Mental Arithmetic Tasks (Zyma et al. 2019, PhysioNet; ODC-By).
    EEG Motor Movement/Imagery Dataset (Schalk et al. 2004, PhysioNet; ODC-By).
    Code-modulated visual evoked potentials (Thielen et al. 2021; CC0).
    Muse spatial cueing (NeuroTechX; BSD 3-Clause).
    Muse sequence learning (Papakostas et al. 2017; MIT).
    No labels were used. The effects planted in these recordings are simulated.
