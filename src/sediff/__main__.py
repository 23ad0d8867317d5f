import sys

from sediff.cli.main import main

sys.exit(main())
