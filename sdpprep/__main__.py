import sys

from sdpprep.cli import main

sys.exit(main())
