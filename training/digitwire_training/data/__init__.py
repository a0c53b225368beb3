"""Training audio: clips, their augmentation, and the scenes made from them."""
