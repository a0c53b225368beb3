"""Word models, their network, its adaptation to a frame rate, and grammars."""
