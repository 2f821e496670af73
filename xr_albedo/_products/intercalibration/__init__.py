"""``intercalibrate()``: ties the platforms together by ground that does not change."""
