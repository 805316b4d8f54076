import sys

from rins_ros.cli.main import main

sys.exit(main())
