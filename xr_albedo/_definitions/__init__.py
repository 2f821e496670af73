"""The names that every part shares: variables, flags, platforms, arguments and errors."""
