"""``python -m kuramoto_plugin`` is the ``kuramoto`` command."""

from kuramoto_plugin.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
