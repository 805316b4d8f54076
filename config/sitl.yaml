# A made-up room for sitl.launch.py. With anchors:=A,B two are left, along one wall.
/**:
  ros__parameters:
    anchors:
      "A": [-3.5, -3.0, 0.2]
      "B": [3.5, -3.0, 0.2]
      "C": [0.0, 3.5, 0.2]
    volume.min: [-4.0, -3.0, 0.0]
    volume.max: [4.0, 4.0, 3.5]

    # The room is laid so that the simulated vehicle starts here.
    initial.position: [0.0, 0.0, 0.1]
    initial.yaw: 0.0

    # ArduPilot needs one, and so do PX4's Hold and missions.
    origin: [47.56, -52.71, 0.0]
