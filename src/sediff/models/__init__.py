"""Networks and the simulator."""
