# An example: copy it, and put in your own ids and measurements. `rins list parameters` shows the rest.
/**:
  ros__parameters:
    # Each anchor's id as the tag prints it, and its position in metres with z up.
    anchors:
      "0A01": [-1.592, -1.480, 0.104]

    # The tag's antenna from the IMU: forward, left, up.
    tag.offset: [0.0, 0.0, 0.0]

    # The space that the vehicle stays in. The lower z is the floor.
    volume.min: [-3.0, -3.0, 0.0]
    volume.max: [3.0, 3.0, 3.0]

    # One anchor leaves a sphere of positions, so take off from a marked spot.
    initial.position: [0.0, 0.0, 0.1]
    initial.yaw: 0.0

    # The magnetic field is learned from that heading. `rins calibrate` can measure it instead.
    # mag.field: [1.8e-5, 0.0, -4.7e-5]

    # To hover still, add optical flow and a rangefinder; they are used when their data come.
    # Without them, add `~/advice` to the setpoint. The camera from the IMU:
    # flow.offset: [0.0, 0.0, -0.03]
