"""`python -m fe2frac`."""

from fe2frac.cli import main

main()
