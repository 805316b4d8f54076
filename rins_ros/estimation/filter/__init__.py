"""The parts of an error-state EKF that no sensor owns: state, IMU steps, process model, update, hypotheses."""
