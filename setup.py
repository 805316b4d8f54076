from glob import glob

from setuptools import find_packages, setup

setup(
    name="rins_ros",
    version="0.1.0",
    description="Indoor quadrotor localisation from an IMU and one to three UWB anchors",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["rins_ros", "rins_ros.*"]),
    package_data={"rins_ros": ["py.typed", "flights/bags/*.yaml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/rins_ros"]),
        ("share/rins_ros", ["package.xml"]),
        ("share/rins_ros/hook", ["resource/programs.dsv"]),
        ("share/rins_ros/launch", glob("launch/*.launch.py")),
        ("share/rins_ros/config", glob("config/*")),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "PyYAML>=5.4",
        "pyserial>=3.5",
        "rosbags>=0.11.9,<0.12",
        "lz4",
        "backports.zstd; python_version < '3.14'",
        "matplotlib>=3.5",
        "tqdm",
    ],
    extras_require={"fast": ["numba>=0.57"], "bench": ["filterpy", "gtsam", "psutil"]},
    entry_points={
        "console_scripts": [
            "rins = rins_ros.cli.main:main",
            "rins_node = rins_ros.programs:rins_node",
            "dwm1001_bridge = rins_ros.programs:dwm1001_bridge",
            "dwm1001_emulator = rins_ros.programs:dwm1001_emulator",
            "flight_player = rins_ros.programs:flight_player",
        ]
    },
)
