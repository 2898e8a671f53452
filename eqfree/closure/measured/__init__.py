"""The macroscale equation, measured by driving patches of the simulator."""
