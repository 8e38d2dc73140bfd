"""The kernel in numpy: the readable reference, and what runs where there was no C compiler."""
