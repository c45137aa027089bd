"""What runs without a server: replay, fit, compare, their summary and the simulator."""
