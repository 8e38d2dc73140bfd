"""The Python interface. Its keywords are the commands' flags, and it gives what the commands give."""
