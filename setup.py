from glob import glob
from runpy import run_path

from setuptools import find_packages, setup

EXTRAS = dict(run_path("rins_ros/extras.py")["PACKAGES"])
NUMBA = EXTRAS.pop("numba")

setup(
    name="rins_ros",
    version=run_path("rins_ros/version.py")["__version__"],
    description="Indoor quadrotor localisation from an IMU and one to three UWB anchors",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["rins_ros", "rins_ros.*"]),
    package_data={"rins_ros": ["py.typed", "flights/bags/*.yaml", "ros/fastdds.xml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/rins_ros"]),
        ("share/rins_ros", ["package.xml"]),
        ("share/rins_ros/hook", ["resource/programs.dsv"]),
        ("share/rins_ros/launch", glob("launch/*.launch.py")),
        ("share/rins_ros/config", glob("config/*.*")),
        ("share/rins_ros/config/autopilot", glob("config/autopilot/*")),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML>=5.4", "pyserial>=3.5", "pillow", "tqdm", *EXTRAS.values()],
    extras_require={"fast": [NUMBA], "bench": ["filterpy", "gtsam", "psutil"]},
    entry_points={
        "console_scripts": [
            "rins = rins_ros.cli.main:main",
            "rins_node = rins_ros.programs:rins_node",
            "dwm1001_bridge = rins_ros.programs:dwm1001_bridge",
            "dwm1001_emulator = rins_ros.programs:dwm1001_emulator",
            "serial_bridge = rins_ros.programs:serial_bridge",
            "range_bridge = rins_ros.programs:range_bridge",
            "vehicle_emulator = rins_ros.programs:vehicle_emulator",
            "flight_player = rins_ros.programs:flight_player",
            "mavlink_bridge = rins_ros.programs:mavlink_bridge",
            "px4_bridge = rins_ros.programs:px4_bridge",
            "rins_standby = rins_ros.programs:rins_standby",
            "sitl_radio = rins_ros.programs:sitl_radio",
            "rins_monitor = rins_ros.programs:rins_monitor",
        ]
    },
)
