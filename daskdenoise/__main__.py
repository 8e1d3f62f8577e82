"""`python -m daskdenoise` is the command line."""

from daskdenoise.cli import main

if __name__ == "__main__":
    main(prog_name="daskdenoise")
