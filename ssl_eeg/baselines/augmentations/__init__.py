"""One file for each augmentation, named after it, with `Options` and `augment`.

`augment(recordings, seed, options)` takes labelled training recordings, and returns the
recordings to train on in their place: the real trials as well as the made ones.
"""
