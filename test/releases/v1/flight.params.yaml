# Simulated by rins simulate: circle-mag.
/**:
  ros__parameters:
    anchors.0: [4.7, 8.2, 1.9]
    imu.gyro_noise: 0.0005088
    imu.accel_noise: 0.00208
    imu.gyro_bias_walk: 2.657e-05
    imu.accel_bias_walk: 3.0e-05
    imu.gyro_bias_sigma: 0.005
    imu.accel_bias_sigma: 0.005
    tag.offset: [0.0, 0.0, 0.0]
    range.sigma: 0.03288768766575115
    range.bias_ratio: 0.0
    imu.gyro_rate_noise: 0.0
    drag.coefficients: [0.36, 0.36, 0.76]
    drag.coefficient_sigma: 0.01
    drag.noise: 0.001
    drag.offset_sigma: 0.0001
    drag.offset_walk: 1.0e-06
    thesis.accel_noise: 0.00208
    thesis.thrust_noise: 0.01
    thesis.thrust_walk: 0.3
    mag.field: [1.8e-05, 0.0, -4.7e-05]
    mag.sigma: 0.02
    mag.offset_sigma: 0.0001
    mag.offset_walk: 1.0e-06
