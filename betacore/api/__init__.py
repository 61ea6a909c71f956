"""The Python interface. What `betacore` exports from here keeps working in every later release."""
