import sys

from symadj.cli import main

sys.exit(main())
