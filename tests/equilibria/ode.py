"""The least that counts as a system."""

import numpy as np


class Ode:
    def __init__(self, rate, size=1):
        self.rate, self.size = rate, size

    def initial_state(self, guess):
        return np.zeros(self.size) + guess

    def rhs(self, t, y):
        return np.array(self.rate(*y), float).reshape(-1)
