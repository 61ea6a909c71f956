"""Does the model suit the data? These modules return data, not pictures."""
