"""Where inputs come from: the wire format, file readers and the simulator."""
