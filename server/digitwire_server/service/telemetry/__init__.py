"""What a server tells its operator: counters, metrics and logs."""
