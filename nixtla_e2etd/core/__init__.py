"""What every step uses: settings, limits, units, threads, compilation and notices."""
