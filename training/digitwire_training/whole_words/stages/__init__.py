"""How every `Job` starts, in order: `clips`, `codec`, `aligner`, `scenes`."""
