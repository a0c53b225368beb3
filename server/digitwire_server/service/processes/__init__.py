"""From settings to listening processes: ports, a worker, and the supervisor of several."""
