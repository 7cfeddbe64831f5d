"""What surrounds the spacecraft: its orbit, the magnetic field, the Sun, the Earth's shadow and light."""
