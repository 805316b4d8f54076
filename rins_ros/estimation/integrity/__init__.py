"""Whether to believe the estimate: the evidence, monitors that name faults, trust and recovery."""
