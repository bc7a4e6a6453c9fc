"""Where the sites are in camera frames: finding them, weighing their pixels, and following them."""
