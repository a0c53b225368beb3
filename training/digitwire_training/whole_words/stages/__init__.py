"""How every `Job` starts, in order.

clips    Reads the recordings as power spectra, and synthesises the extra strings.
codec    Trains the k-means codebooks on augmented frames.
aligner  Trains a small GMM, which labels the clips and drops those that belie their transcripts.
scenes   Draws endless augmented utterances. Spectra make that far cheaper than waveforms would.
"""
