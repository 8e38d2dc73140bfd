"""All that spans units. It sees their results in the capture's order, so no worker and no cut changes it."""
