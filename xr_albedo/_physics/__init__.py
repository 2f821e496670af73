"""The equations, as plain functions of named quantities on numpy arrays.

Nothing here knows of files, labels or dask. NaN stands for a quantity that is unknown, and a
comparison with it is false. Angles are in degrees, and a relative azimuth of 0 is backscatter.
"""
