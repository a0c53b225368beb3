"""What all the trainers share: audio, its distortions, checkpoints and the optimiser."""
