"""Encoders, decoders, features and heads, as plain torch modules."""
