"""Step II: any number of members become one forecast. Start at `member`."""
