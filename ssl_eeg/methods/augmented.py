from ssl_eeg.methods.base import Augmented  # noqa: F401
