"""Files and pipes as streams of bytes, text or lines, whatever their compression and encoding."""
