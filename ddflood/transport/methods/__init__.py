"""The methods: one module for each way to discretise a problem."""
