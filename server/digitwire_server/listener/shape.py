"""What the trainer and the server must agree on, and the weights' shapes do not say."""

MELS = 80
HEAD_WIDTH = 64
BRIDGE_DILATIONS = (1, 2, 1)
