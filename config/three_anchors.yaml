# An example: copy it, and put in your own ids and measurements. `rins list parameters` shows the rest.
/**:
  ros__parameters:
    # Each anchor's id as the tag prints it, and its position in metres with z up.
    anchors:
      "0A01": [-1.592, -1.480, 0.104]
      "0A02": [2.130, -0.828, 0.057]
      "0A03": [1.379, 1.293, 0.053]

    # The tag's antenna from the IMU: forward, left, up.
    tag.offset: [0.0, 0.0, 0.0]

    # The space that the vehicle stays in. The lower z is the floor.
    volume.min: [-3.0, -3.0, 0.0]
    volume.max: [3.0, 3.0, 3.0]

    # Optional. Without a heading, the estimate is trusted only after some sideways motion.
    # initial.yaw: 0.0
