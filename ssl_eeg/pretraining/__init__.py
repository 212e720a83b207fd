"""Training an encoder without labels."""
