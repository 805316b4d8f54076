# Simulated by rins simulate: hummingbird.
/**:
  ros__parameters:
    anchors.0: [-1.592, -1.48, 0.104]
    anchors.1: [2.13, -0.828, 0.057]
    anchors.2: [1.379, 1.293, 0.053]
    imu.gyro_noise: 0.0005088
    imu.accel_noise: 0.00208
    imu.gyro_bias_walk: 2.657e-05
    imu.accel_bias_walk: 3.0e-05
    imu.gyro_bias_sigma: 0.02
    imu.accel_bias_sigma: 0.1
    tag.offset: [0.0, 0.0, 0.0]
    range.sigma: 0.1
    range.bias_ratio: 0.3
    imu.gyro_rate_noise: 0.0
    drag.coefficients: [0.36, 0.36, 0.76]
    drag.coefficient_sigma: 0.01
    drag.noise: 0.001
    drag.offset_sigma: 0.0001
    drag.offset_walk: 1.0e-06
    thesis.accel_noise: 0.04005404349126315
    thesis.thrust_noise: 0.01
    thesis.thrust_walk: 0.3
    volume.min: [-3.0, -3.0, 0.0]
    volume.max: [3.0, 3.0, 3.0]
