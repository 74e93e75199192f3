"""The curve of AC solutions as the injections move, up to where it ends."""
