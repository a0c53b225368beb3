"""The methods, one call, who may call, and the status that ends a call, for any transport."""
