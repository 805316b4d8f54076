# An example: copy it, and put in your own ids and measurements. `rins list parameters` shows the rest.
/**:
  ros__parameters:
    # Each anchor's id as the tag prints it, and its position in metres with z up.
    anchors:
      "0A01": [-1.592, -1.480, 0.104]
      "0A02": [2.130, -0.828, 0.057]

    # The tag's antenna from the IMU: forward, left, up.
    tag.offset: [0.0, 0.0, 0.0]

    # The space that the vehicle stays in. The lower z is the floor.
    volume.min: [-3.0, -3.0, 0.0]
    volume.max: [3.0, 3.0, 3.0]

    # Two anchors leave a ring of positions, so take off from a marked spot.
    initial.position: [0.0, 0.0, 0.1]
    initial.yaw: 0.0
