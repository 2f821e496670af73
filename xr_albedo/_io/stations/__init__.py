"""Measurements on the ground. `reading` is the entrance, and gives a `towers.Tower` for each.

It goes from a path (`files`) to a table (`tables`, `cells`), and finds each row's time (`clocks`)
and values by its network's conventions (`networks`). `matching` finds the stations' pixels.
"""
