"""`python -m nightcurve`."""

from nightcurve.cli.main import main

if __name__ == "__main__":
    main()
