"""The growth rates of small disturbances."""
