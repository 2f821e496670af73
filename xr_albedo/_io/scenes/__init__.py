"""From any Dataset that can be understood to the standard layout."""
