"""Files and pipes, decoded to blocks of samples."""
