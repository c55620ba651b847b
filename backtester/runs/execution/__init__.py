"""Running a plan: batches, workers, a cluster, and resuming."""
