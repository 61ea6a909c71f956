"""What a fit means in the response's own units. These modules return data, not pictures."""
