"""From raw samples to what every monitor gets: cleaning, azimuth, revolutions and orders."""
