"""``python -m xr_albedo`` is the ``xr-albedo`` command."""

from xr_albedo._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
