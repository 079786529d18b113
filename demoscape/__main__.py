"""`python -m demoscape`."""

from demoscape.cli import main

main()
