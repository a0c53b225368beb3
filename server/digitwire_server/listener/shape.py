"""What the trainer and the server must agree on, and the weights' shapes do not say."""

MELS = 80
HEAD_WIDTH = 64
BRIDGE_DILATIONS = (1, 2, 1)
MAX_TOKENS = 160  # of one transcript, which is more than 30 s of quick speech needs
