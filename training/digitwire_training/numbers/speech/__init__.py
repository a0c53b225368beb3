"""The speech that is collected: read or synthesised, aligned, labelled and stored."""
