# Calibrated on the simulated flight room, with truth. Uncertainties are one sigma.
/**:
  ros__parameters:
    drag.coefficients: [0.36678, 0.36314, 0.76]  # +/- 0.0066, 0.0039; z is not fitted, as thrust hides it
    range.time_offset: -0.0048752  # +/- 0.0049
    range.sigmas.0: 0.054924  # +/- 0.0042
    range.biases.0: 0.01652  # +/- 0.0072
    range.sigmas.1: 0.054882  # +/- 0.0042
    range.biases.1: -3.6275e-05  # +/- 0.0093
    range.sigmas.2: 0.056693  # +/- 0.0029
    range.biases.2: -0.001036  # +/- 0.0089
