import sys

from opf_verify.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
