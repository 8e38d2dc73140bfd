"""From positions to an array model, and from its wave vectors to angles with their errors and aliases."""
