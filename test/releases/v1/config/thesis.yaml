# The 15-state filter of Fernando's thesis with its observability constraints, and nothing more.
# It needs initial.position and initial.yaw. Noise levels and anchors come from your own file.
/**:
  ros__parameters:
    filter:
      model: thesis
      step: 0.0
      lag: 0.0
      hypotheses: 1
      phases: false
      robust: false
      recover: false
    observability.constraints: true
    initial.duration: 1.0
    imu.learn_vibration: false
    imu.gyro_rate_noise: 0.0
    drag.learn: false
    range.bias_ratio: 0.0
    mag.fusion: vector
    volume.enabled: false
    height.enabled: false
    pressure.enabled: false
