"""Encoders, decoders and features, as plain torch modules."""
