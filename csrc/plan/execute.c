/* The real-time entry points: claim the plan, load the frame, run the method, sort. */
#include "model/stream.h"
#include "observe/receiver.h"
#include "plan.h"

static rbdsp_frame contiguous(const rbdsp_config *config, const float *samples)
{
    const ptrdiff_t length = config->domain == RBDSP_DOMAIN_CHANNEL ? config->n_subcarriers : config->fft_size;
    return (rbdsp_frame){samples, RBDSP_CF32, config->n_rx * length, length, 1};
}

/* The frame as contiguous floats, without its background. */
static const float *foreground_of(const rbdsp_plan *plan, const rbdsp_frame *frame)
{
    const rbdsp_config *config = &plan->radar.config;
    const rbdsp_frame plain = contiguous(config, NULL);
    if (!plan->background && frame->type == RBDSP_CF32 && frame->sample_stride == 1 &&
        (config->n_rx == 1 || frame->channel_stride == plain.channel_stride) &&
        (config->n_symbols == 1 || frame->symbol_stride == plain.symbol_stride))
        return frame->first;
    for (ptrdiff_t row = 0, at = 0; row < config->n_symbols * config->n_rx; row++, at += 2 * config->fft_size)
        plan->radar.kernels->load_samples(sample_address(frame, (int)row / config->n_rx, (int)row % config->n_rx, 0),
                                          frame->type == RBDSP_CI16, frame->sample_stride, config->fft_size, 0,
                                          plan->background ? plan->background + at : NULL, (cplx){1, 0}, (cplx){0, 0},
                                          plan->foreground + at);
    return plan->foreground;
}

/* Fills radar->frame, scaled so that float arithmetic neither overflows nor goes subnormal.
 * Returns 1, 0 for a frame of zeros, or a status. */
static int load_frame(rbdsp_plan *plan, const float *samples)
{
    radar_setup *radar = &plan->radar;
    const rbdsp_config *config = &radar->config;
    const transform *dft = &radar->dft;
    const size_t symbol_floats = 2 * (size_t)config->fft_size;
    const size_t frame_floats = symbol_floats * config->n_symbols * config->n_rx;
    const float largest = radar->kernels->largest_magnitude(samples, frame_floats);
    if (!isfinite(largest)) return RBDSP_ERROR_NOT_FINITE;
    if (largest == 0) return 0;

    double largest_correction = 0;
    for (int r = 0; r < config->n_rx; r++)
        largest_correction = larger(largest_correction, c_power(radar->channel_correction[r]));
    int exponent;
    frexpf(largest, &exponent);
    radar->frame_scale = ldexp(1, -clamp_int(exponent, -126, 126)) / sqrt(largest_correction);
    /* In the frame's own order, since a load may run into the next row. */
    for (int r = 0; r < config->n_rx; r++)
        for (int symbol = 0; symbol < config->n_symbols; symbol++)
            rbdsp_transform_load(dft, samples + ((size_t)symbol * config->n_rx + r) * symbol_floats,
                                 c_scale(radar->channel_correction[r], radar->frame_scale),
                                 split_at(frame_channel(radar, radar->frame, r), symbol * dft->n_slots));
    for (int row = 0; radar->rejects_dc && row < config->n_rx * config->n_symbols; row++)
        rbdsp_remove_dc(radar, split_at(radar->frame, (ptrdiff_t)row * dft->n_slots));
    return 1;
}

static void sort_by_angle(rbdsp_target *targets, int count)
{
    for (int i = 1; i < count; i++) {
        const rbdsp_target moving = targets[i];
        int at = i;
        for (; at > 0 && targets[at - 1].angle_rad > moving.angle_rad; at--) targets[at] = targets[at - 1];
        targets[at] = moving;
    }
}

static int claim(rbdsp_plan *plan) { return !atomic_flag_test_and_set_explicit(&plan->busy, memory_order_acquire); }
static void release(rbdsp_plan *plan) { atomic_flag_clear_explicit(&plan->busy, memory_order_release); }

static int run_method(rbdsp_plan *plan, const rbdsp_frame *frame, int n_targets, const rbdsp_target *near, int n_near,
                      rbdsp_target *found)
{
    plan->work.spent = loading_work(&plan->radar);
    const int loaded = load_frame(plan, foreground_of(plan, frame));
    if (loaded <= 0 || !n_targets) return min_int(loaded, 0);
    const int count = plan->method->execute(&plan->radar, plan->state, n_targets, near, n_near, found);
    for (int i = 0; (plan->angle_std_rad > 0 || plan->range_std_m > 0) && i < count; i++) {
        found[i].angle_std_rad = smaller(hypot(found[i].angle_std_rad, plan->angle_std_rad), PI);
        found[i].range_std_m = hypot(found[i].range_std_m, plan->range_std_m);
    }
    return count;
}

int rbdsp_execute_frame(rbdsp_plan *plan, const rbdsp_frame *frame, int n_targets, const rbdsp_target *near, int n_near,
                        rbdsp_target *found)
{
    if (!plan || !frame || !frame->first || (frame->type != RBDSP_CF32 && frame->type != RBDSP_CI16) || (!found && n_targets) ||
        (!near && n_near))
        return RBDSP_ERROR_ARGUMENT;
    const int most = plan->radar.config.max_targets;
    if (n_targets < RBDSP_UNKNOWN_COUNT || n_targets > most || n_near < 0 || n_near > most) return RBDSP_ERROR_ARGUMENT;
    if (!claim(plan)) return RBDSP_ERROR_BUSY;
    atomic_store_explicit(&plan->is_cancelled, false, memory_order_relaxed);
    plan->work.spent = 0;
    int result = plan->general ? rbdsp_general_execute(plan->general, frame, n_targets, near, n_near, found)
                               : run_method(plan, frame, n_targets, near, n_near, found);
    if (cancelled(&plan->work)) result = RBDSP_ERROR_CANCELLED;
    release(plan);
    sort_by_angle(found, result);
    return result;
}

void rbdsp_cancel(rbdsp_plan *plan)
{
    if (plan) atomic_store_explicit(&plan->is_cancelled, true, memory_order_relaxed);
}

int rbdsp_execute_near(rbdsp_plan *plan, const float *samples, int n_targets, const rbdsp_target *near,
                       int n_near, rbdsp_target *found)
{
    if (!plan) return RBDSP_ERROR_ARGUMENT;
    const rbdsp_frame frame = contiguous(&plan->radar.config, samples);
    return rbdsp_execute_frame(plan, &frame, n_targets, near, n_near, found);
}

int rbdsp_execute(rbdsp_plan *plan, const float *samples, int n_targets, rbdsp_target *found)
{
    return rbdsp_execute_near(plan, samples, n_targets, NULL, 0, found);
}

static int transmit(rbdsp_plan *plan, const double *pilots, bool keeps_preceding, const double *preceding, int n_preceding)
{
    if (!plan || (preceding && n_preceding < 0)) return RBDSP_ERROR_ARGUMENT;
    radar_setup *radar = &plan->radar;
    if (!rbdsp_preceding_is_finite(radar, preceding, n_preceding)) return RBDSP_ERROR_PILOTS;
    if (!claim(plan)) return RBDSP_ERROR_BUSY;
    const double spent = plan->work.spent;
    const int status = plan->general ? rbdsp_general_transmit(plan->general, pilots, keeps_preceding, preceding, n_preceding)
                                     : rbdsp_store_pilots(radar, pilots);
    if (!status && plan->general) radar->pilot_version++;
    if (!status && !keeps_preceding) radar->loops = !preceding;
    if (!status && radar->stream) rbdsp_sent_follow(radar, keeps_preceding, preceding, n_preceding);
    plan->work.spent = spent;
    release(plan);
    return status;
}

int rbdsp_set_pilots(rbdsp_plan *plan, const double *pilots) { return transmit(plan, pilots, true, NULL, 0); }

int rbdsp_set_transmission(rbdsp_plan *plan, const double *pilots, const double *preceding, int n_preceding)
{
    return transmit(plan, pilots, false, preceding, n_preceding);
}

double rbdsp_last_work(rbdsp_plan *plan)
{
    if (!plan) return RBDSP_ERROR_ARGUMENT;
    if (plan->radar.config.method != RBDSP_ML) return RBDSP_ERROR_METHOD;
    if (!claim(plan)) return RBDSP_ERROR_BUSY;
    const double usual = rbdsp_usual_work(plan), work = plan->work.spent / usual;
    release(plan);
    return work;
}
