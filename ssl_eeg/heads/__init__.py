"""The heads: each turns what an encoder gives into a prediction, and learns how from labels."""
