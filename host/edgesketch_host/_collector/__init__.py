"""Take frames in from the broker, and pass a site's sums on to the upper tier."""
