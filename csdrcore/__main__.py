import sys

from csdrcore.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
