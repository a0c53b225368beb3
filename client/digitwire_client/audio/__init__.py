"""From files, pipes, arrays and microphones to clean 8 kHz mono."""
