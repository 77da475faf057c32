"""Tables of counts and shares over time, long or wide, as `calibrate` reads them."""
