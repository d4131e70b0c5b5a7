"""What older versions of the algorithms computed differently. No new run calls any of this."""
