"""The checkpoint format, its model card, the Hub, and ONNX."""
