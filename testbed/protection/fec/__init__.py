"""The channel codes themselves. They work on arrays with a codeword in each row."""
