"""The second pass: Whisper tiny.en, taught to hear the frames of the codec."""
