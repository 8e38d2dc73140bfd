"""Follows emitters through time. It knows no IQ, and only `emitters` and what it keeps know of angles."""
