"""`python -m soundtex`."""

from soundtex.cli.app import main

if __name__ == "__main__":
    main()
