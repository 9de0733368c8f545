/* Sectors move by a subcarrier or two between frames, so single tones cost less than transforms would. */
#include "sector_background.h"

#include "rbdsp.h"

int rbdsp_background_create(sector_background *background, arena *memory, const float *frame, size_t n_rows, int length,
                            double carrier_index)
{
    const size_t count = n_rows * (size_t)length;
    *background = (sector_background){.n_rows = n_rows, .length = length, .twice_carrier_index = (int)(2 * carrier_index)};
    background->whole = ARENA_ARRAY(memory, float, 2 * count);
    background->foreground = ARENA_ARRAY(memory, float, 2 * count);
    background->share = ARENA_ARRAY(memory, cplx, count);
    background->circle = ARENA_ARRAY(memory, cplx, 2 * (size_t)length);
    background->tone = ARENA_ARRAY(memory, cplx, length);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    for (size_t i = 0; i < 2 * count; i++)
        if (!isfinite(background->whole[i] = frame[i])) return RBDSP_ERROR_NOT_FINITE;
    for (int k = 0; k < 2 * length; k++) background->circle[k] = phasor(k / (2.0 * length));
    return RBDSP_OK;
}

void rbdsp_background_add(sector_background *background, int subcarrier, int sign)
{
    if (!background->n_rows) return;
    const int length = background->length, period = 2 * length;
    const int step = (2 * subcarrier - background->twice_carrier_index + period) % period;
    cplx *tone = background->tone;
    for (int n = 0, k = 0; n < length; n++, k += k + step < period ? step : step - period) tone[n] = background->circle[k];
    for (size_t row = 0; row < background->n_rows; row++) {
        const float *whole = background->whole + 2 * row * length;
        cplx *share = background->share + row * length, bin = {0, 0};
        for (int n = 0; n < length; n++) bin = c_add(bin, c_conj_mul(tone[n], (cplx){whole[2 * n], whole[2 * n + 1]}));
        bin = c_scale(bin, (double)sign / length);
        for (int n = 0; n < length; n++) share[n] = c_add(share[n], c_mul(bin, tone[n]));
    }
}

const float *rbdsp_background_subtract(sector_background *background, const float *samples, int is_whole)
{
    const size_t count = background->n_rows * background->length;
    float *foreground = background->foreground;
    if (is_whole)
        for (size_t i = 0; i < 2 * count; i++) foreground[i] = samples[i] - background->whole[i];
    else
        for (size_t i = 0; i < count; i++) {
            foreground[2 * i] = samples[2 * i] - (float)background->share[i].re;
            foreground[2 * i + 1] = samples[2 * i + 1] - (float)background->share[i].im;
        }
    return count ? foreground : samples;
}
