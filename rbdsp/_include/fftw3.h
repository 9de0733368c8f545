/* pyFFTW's declarations include this header, which its wheel lacks. They need only this type from it. */
typedef struct {
    int n, is, os;
} fftw_iodim;
