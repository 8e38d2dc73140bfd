"""How far to trust a direction: detection, SNR, fit and the bound. Geometry comes from the array model."""
