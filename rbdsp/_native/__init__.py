"""What the compiled modules share: FFTW plans behind the C library's provider."""
