"""``python -m xr_albedo._tables.generator``"""

from xr_albedo._tables.generator.build import main

if __name__ == "__main__":
    main()
