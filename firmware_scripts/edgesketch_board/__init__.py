"""What a bundle needs of the hardware: a watchdog and Wi-Fi."""
