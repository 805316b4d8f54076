"""Every parameter of the estimator, its node and the bridges, once. ROS, the CLI and the docs read this."""

from rins_ros.settings.parameter import Parameter as P

_ZERO = (0.0, 0.0, 0.0)
_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


def _time_offset(sensor: str) -> P:
    return P(f"{sensor}.time_offset", 0.0, "s", "Added to each stamp; negative if stamps are late.", -5, 5)


def _rotation(sensor: str) -> P:
    meaning = "Roll, pitch and yaw of the sensor in the body frame."
    return P(f"{sensor}.rotation", _ZERO, "rad", meaning, -6.3, 6.3, length=3)


_OWN_PARTS = (
    P("autopilot.own_height", False, "", "The autopilot does not fuse our height. Over MAVLink it is asked instead."),
    P("autopilot.own_heading", False, "", "Nor our heading."),
)

# fmt: off
PARAMETERS = (
    P("anchors.<id>", None, "m", "Position of an anchor. The id is text.", length=3),
    P("tag.offset", _ZERO, "m", "The antenna in the body frame.", -5, 5, length=3),
    P("tags.<id>", None, "m", "Each antenna in the body frame, where there are several tags.", -5, 5, length=3),
    P("volume.min", None, "m", "Low corner of the space that the vehicle stays in; z is the floor.", length=3),
    P("volume.max", None, "m", "High corner of that space.", length=3),
    P("volume.enabled", True, "", "Use the volume."),

    P("initial.position", None, "m", "Take-off position.", length=3),
    P("initial.yaw", None, "rad", "Take-off heading, counter-clockwise from x.", -6.3, 6.3),
    P("initial.position_sigma", 0.05, "m", "How well initial.position is known.", 1e-4, 10),
    P("initial.yaw_sigma", 0.05, "rad", "How well initial.yaw is known.", 1e-4, 3.2),
    P("initial.duration", 0.3, "s", "IMU data gathered for tilt and gyroscope bias before starting.", 0.05, 30),

    P("filter.model", "blended", "", "Process model.", choices=("blended", "thesis", "strapdown")),
    P("filter.step", 0.035, "s", "Least time between corrections; 0 corrects at every IMU sample.", 0, 0.1),
    P("filter.lag", 0.5, "s", "How late a measurement may arrive and still be fused.", 0, 5),
    P("filter.hypotheses", 32, "", "Most hypotheses alive at once; 1 needs a start pose.", 1, 256),
    P("filter.phases", True, "", "Tell rest, flight and landing apart; if off, the vehicle always flies."),
    P("filter.robust", True, "", "Weigh outliers down and allow for the curvature of ranges."),
    P("filter.recover", True, "", "Detect divergence and reset."),
    P("observability.constraints", True, "", "Keep information out of unobservable directions."),

    _rotation("imu"),
    _time_offset("imu"),
    P("imu.gyro_noise", 0.002, "rad/s/√Hz", "Least gyroscope noise; measured vibration raises it.", 1e-7, 1),
    P("imu.accel_noise", 0.04, "m/s²/√Hz", "Least accelerometer noise; measured vibration raises it.", 1e-6, 10),
    P("imu.gyro_bias_walk", 5e-5, "rad/s/√s", "Drift of the gyroscope bias.", 1e-9, 1),
    P("imu.accel_bias_walk", 0.004, "m/s²/√s", "Drift of the accelerometer bias.", 1e-9, 1),
    P("imu.gyro_bias_sigma", 0.05, "rad/s", "Gyroscope bias at power-on.", 1e-6, 1),
    P("imu.accel_bias_sigma", 0.2, "m/s²", "Accelerometer bias at power-on.", 1e-6, 5),
    P("imu.gyro_rate_noise", 0.002, "1/√Hz", "Extra gyroscope noise per rad/s, for scale and axis errors.", 0, 1),
    P("imu.learn_vibration", True, "", "Raise the IMU noise to the vibration that is measured."),

    P("drag.coefficients", (0.3, 0.3, 0.0), "1/s", "Rotor drag; only the thesis model uses z.", 0, 5, length=3),
    P("drag.learn", True, "", "Estimate the x and y coefficients and the drag offset in flight."),
    P("drag.coefficient_sigma", 0.1, "1/s", "How well the coefficients are known.", 1e-6, 2),
    P("drag.noise", 0.12, "m/s²/√Hz", "Least sideways force that drag does not explain.", 1e-6, 10, learned=True),
    P("drag.offset_sigma", 0.3, "m/s²", "Steady sideways force, as from a thrust axis off the IMU's z.", 1e-6, 5),
    P("drag.offset_walk", 0.005, "m/s²/√s", "Drift of that force.", 1e-9, 1),
    P("wind.sigma", 0.07, "m/s", "Wind to expect until more shows itself; 0 for no wind states.", 0, 20),
    P("thesis.accel_noise", 0.1, "m/s²/√Hz", "Thesis model: accelerometer noise, vibration included.", 1e-6, 10),
    P("thesis.thrust_noise", 0.1, "m/s²/√Hz", "Thesis model: vertical force that thrust does not explain.", 1e-6, 10),
    P("thesis.thrust_walk", 2.0, "m/s²/√s", "Thesis model: how fast thrust changes.", 1e-6, 100),

    P("range.sigma", 0.05, "m", "Least white noise of a range.", 1e-4, 10, learned=True),
    P("range.sigmas.<id>", None, "m", "The same for one anchor.", 1e-4, 10),
    P("range.bias_ratio", 1.6, "", "Least wandering error, over range.sigma; 0 for none.", 0, 20, learned=True),
    P("range.wanders.<id>", None, "m", "One anchor's wandering error, from which learning begins.", 1e-3, 10),
    P("range.bias_time", 60.0, "s", "How long the wandering error lasts in a hover.", 0.5, 1e5),
    P("range.offset", 0.0, "m", "How much all ranges read long, by the antenna delay; subtracted.", -10, 10),
    P("range.offsets.<id>", None, "m", "The same for one of several tags.", -10, 10),
    P("range.offset_sigma", 0.35, "m", "How well that is known; the rest is learned.", 0, 10),
    P("range.biases.<id>", None, "m", "How much one anchor reads long beyond that; subtracted.", -10, 10),
    P("range.bias_sigma", 0.02, "m", "How well those are known; the rest is learned.", 0, 10),
    P("range.delay_sigma", 0.08, "s", "How well range.time_offset is known; the rest is learned.", 0, 0.5),
    P("range.max", 300.0, "m", "Longer ranges are dropped as absurd.", 1, 1e5),
    _time_offset("range"),

    P("mag.enabled", True, "", "Use the magnetometer when it is there."),
    P("mag.field", None, "any", "The field in the world frame; if unset, it is learned.", -1e12, 1e12, length=3),
    P("mag.fusion", "heading", "", "Fuse the heading alone, or the whole vector.", choices=("heading", "vector")),
    P("mag.sigma", 0.03, "", "Noise per axis, as a share of the field's strength.", 1e-5, 1),
    P("mag.offset_sigma", 0.03, "rad", "How well the heading of mag.field is known.", 1e-6, 3.2),
    P("mag.offset_walk", 2e-3, "rad/√s", "Drift of the field's heading.", 1e-9, 1),
    P("mag.hard_iron", _ZERO, "as read", "Subtracted from each reading.", -1e12, 1e12, length=3),
    P("mag.soft_iron", _IDENTITY, "", "Row-major matrix applied after mag.hard_iron.", -100, 100, length=9),
    _rotation("mag"),
    _time_offset("mag"),

    P("height.enabled", True, "", "Use the downward rangefinder when it is there."),
    P("height.sigma", 0.05, "m", "Noise of the rangefinder.", 1e-4, 10),
    P("height.min", 0.35, "m", "Shorter readings are dropped, as many sensors stick at their minimum.", 0, 10),
    P("height.offset_sigma", 0.15, "m", "Unknown offset of the sensor and the floor.", 1e-6, 100),
    _time_offset("height"),

    P("pressure.enabled", True, "", "Use the barometer when it is there."),
    P("pressure.sigma", 0.5, "m", "Least noise of the barometric height.", 1e-3, 100, learned=True),
    P("pressure.offset_walk", 0.02, "m/√s", "Least drift of the barometric height.", 1e-9, 10),
    _time_offset("pressure"),

    P("rotors.enabled", True, "", "Use rotor speeds when they are there."),
    _time_offset("rotors"),
    P("thrust.enabled", True, "", "Use thrust when it is there."),
    _time_offset("thrust"),

    P("odometry.enabled", True, "", "Use another source's odometry when it is there."),
    P("odometry.sigma", 0.01, "m", "Jitter of its position.", 1e-4, 10),
    P("odometry.drift", 0.02, "m/√m", "Least drift of its position; more is learned.", 1e-4, 10),
    P("odometry.scale_sigma", 0.05, "", "How well its scale is known.", 0, 1),
    _time_offset("odometry"),

    P("flow.enabled", True, "", "Use optical flow when it is there."),
    P("flow.noise", 0.04, "rad/s/√Hz", "Least noise of the flow.", 1e-4, 10, learned=True),
    P("flow.quality", 0.1, "", "Readings of a lower quality are dropped.", 0, 1),
    P("flow.min", 0.08, "m", "Nearer to the floor it is not used, as the camera cannot focus.", 0.01, 10),
    P("flow.scale", (1.0, 1.0), "", "Multiplies its x and y; negative for an axis that is reversed.", -100, 100, 2),
    P("flow.scale_sigma", 0.15, "", "How well that is known; the rest is learned.", 0, 1),
    P("flow.offset", _ZERO, "m", "The camera in the body frame.", -5, 5, length=3),
    _rotation("flow"),
    P("flow.turn_sigma", 0.03, "rad", "How well its yaw is known; the rest is learned.", 0, 0.5),
    _time_offset("flow"),
    P("flow.delay_sigma", 0.05, "s", "How well flow.time_offset is known; the rest is learned.", 0, 0.1),

    P("trust.position_sigma", 0.5, "m", "Horizontal position or height is not trusted beyond this sigma.", 1e-3, 1e3),
    P("trust.yaw_sigma", 0.35, "rad", "Nor is the heading beyond this.", 1e-3, 4),
    P("trust.wide_position_sigma", 2.0, "m", "In flight, a wide position is fed up to this sigma; 0 for none.", 0, 1e3),
    P("trust.wide_yaw_sigma", 0.7, "rad", "And a wide heading up to this.", 0, 4),
    P("advice.max", 0.7, "m", "The furthest that the advice leads from the setpoint; 0 for no advice.", 0, 10),
    P("advice.period", 4.5, "s", "Of the sway that it advises.", 2, 60),

    P("frames.map", "map", "", "The anchors' frame."),
    P("frames.body", "base_link", "", "The body frame; in a namespace, NAMESPACE/base_link unless set."),
    P("tf.enabled", True, "", "Publish /tf."),
    P("tf.odometry_topic", "", "", "Another source's Odometry; if set, /tf carries map to its odom frame."),
    P("autopilot.rate", 0.0, "Hz", "Rate of ~/autopilot/odometry, while it may be flown on; 0 for none.", 0, 1000),
    P("autopilot.map_frame", "map", "", "Its frame; mavros must know this name with _ned added."),
    P("autopilot.body_frame", "base_link", "", "Its child frame; mavros must know this name with _frd added."),
    P("autopilot.bridge", False, "", "A bridge to the autopilot runs; start and GO wait for its word. Launch sets it."),
    *_OWN_PARTS,
    P("path.length", 600, "", "Most poses in ~/path, at five a second.", 1, 20000),
)
# fmt: on

PER_METRE = {"m": 1.0, "cm": 100.0, "mm": 1000.0}
_ANY_RADIO = (
    P("latency", 0.02, "s", "Taken off the time of reception, for a range that has no stamp.", 0, 1),
    P("tag_id", "", "", "Which of several tags this is, as in tags.<id>."),
)
_ON_A_PORT = (
    P("port", "", "", "The tag's serial port; a DWM1001's development board is found without it."),
    P("record", "", "", "A file to which the raw serial stream is appended."),
)
_OTHER_RADIO = (
    P("radio.preset", "", "", "The firmware or the driver, by its preset's name. The launch argument radio sets it."),
    P("radio.tag", "", "", "The tag to pass on, where several are heard."),
)
DWM1001_PARAMETERS = (
    *_ON_A_PORT,
    *_ANY_RADIO,
    P("set_update_rate", False, "", "Write 10 Hz, moving and at rest, to the tag's flash if it differs."),
)
SERIAL_PARAMETERS = (
    *_ON_A_PORT,
    *_ANY_RADIO,
    *_OTHER_RADIO,
    P("radio.pattern", "", "", "In place of a preset: the line, with {id} and {range} where those stand."),
    P("radio.unit", "m", "", "Of the ranges in that line.", choices=tuple(PER_METRE)),
    P("radio.anchor", "0", "", "The anchor's id, where the line names none."),
    P("radio.baud", 115200, "", "The port's rate.", 300, 4e6),
)
RANGE_PARAMETERS = (
    *_ANY_RADIO,
    *_OTHER_RADIO,
    P("radio.topic", "", "", "The driver's topics, as names or globs; if empty, all that fit a mapping."),
    P("radio.mapping", "", "", "A file of your own mappings, as for bags."),
)
_FEEDING = (
    P("feed", True, "", "Send the pose to the autopilot; if off, only its sensors are read."),
    P("feed_rate", 30.0, "Hz", "How often the pose is sent.", 5, 38),
)
MAVLINK_PARAMETERS = (
    P("url", "", "", "As pymavlink spells it: /dev/ttyAMA0,921600 or udpin:127.0.0.1:14540; or mavros:NODE."),
    P("shortcut", True, "", "Trade samples and poses with a node on this computer by a socket, which is quicker."),
    P("imu_rate", 100.0, "Hz", "The rate of IMU data. PX4's samples are averaged down to about this.", 25, 1000),
    P(
        "origin",
        None,
        "°, °, m",
        "Latitude, longitude and altitude to give an autopilot that has no origin.",
        -1e4,
        1e4,
        3,
    ),
    *_FEEDING,
    P("radio_feed_rate", 6.0, "Hz", "The most while a ground station is heard, as each pose goes to it too.", 5.5, 38),
)
SITL_PARAMETERS = (
    P("simulator", "", "", "The simulator's MAVLink port, spelt as url is."),
    P("relay", "", "", "Where its traffic is passed on, so that mavlink_bridge can share that port."),
    P("seed", 0, "", "Of the radio's errors.", 0, 1e7),
)
PX4_PARAMETERS = (P("fmu", "/fmu", "", "Where PX4's topics are."), *_FEEDING, *_OWN_PARTS)
PROGRAMS = {
    "dwm1001_bridge": DWM1001_PARAMETERS,
    "serial_bridge": SERIAL_PARAMETERS,
    "range_bridge": RANGE_PARAMETERS,
    "mavlink_bridge": MAVLINK_PARAMETERS,
    "px4_bridge": PX4_PARAMETERS,
    "sitl_radio": SITL_PARAMETERS,
}
BRIDGE_PARAMETERS = tuple(
    parameter
    for parameter in dict.fromkeys(parameter for parameters in PROGRAMS.values() for parameter in parameters)
    if parameter not in _OWN_PARTS
)
