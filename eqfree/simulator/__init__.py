"""The three levels of simulator, and what a simulator is told about its patches."""
