import sys

from bpmsr_ros.cli.main import main

sys.exit(main())
