/* rbdsp: the calibration files of `rbdsp calibrate` and Calibration.save, versions 1 to 3.
 *
 *     rbdsp_calibration_file *file;
 *     char why[RBDSP_CALIBRATION_MESSAGE_BYTES];
 *     if (rbdsp_calibration_load("calibration.toml", &file, why) || rbdsp_calibration_apply(file, &config, why))
 *         fprintf(stderr, "%s\n", why);
 *     else
 *         status = rbdsp_create(&config, &ffts, &plan);
 *     rbdsp_calibration_destroy(file);
 *
 * The calls return RBDSP_OK, RBDSP_ERROR_ARGUMENT or RBDSP_ERROR_MEMORY, and on failure put the cause in `message`,
 * which may be NULL. They read the part of TOML that those files use, in UTF-8: comments, bare keys, and decimal numbers
 * alone or in arrays. The locale does not matter.
 */
#ifndef RBDSP_CALIBRATION_H
#define RBDSP_CALIBRATION_H

#include "rbdsp.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RBDSP_CALIBRATION_MESSAGE_BYTES 200

typedef struct rbdsp_calibration_file rbdsp_calibration_file;

/* At most 16 MiB. On failure *file is NULL. */
int rbdsp_calibration_load(const char *path, rbdsp_calibration_file **file, char *message);
/* The same from memory, for a host without files. `text` need not end in a zero. */
int rbdsp_calibration_parse(const char *text, size_t length, rbdsp_calibration_file **file, char *message);
void rbdsp_calibration_destroy(rbdsp_calibration_file *file);

/* Sets config's channel_gains, range_offset_m and calibration, after checking that the file is for its n_tx, n_rx and
 * n_subcarriers. The paper's schemes use only the first two. The configuration then points into `file`, which
 * must outlive rbdsp_create() but not the plan. */
int rbdsp_calibration_apply(const rbdsp_calibration_file *file, rbdsp_config *config, char *message);

/* The direct leakage during the calibration, for rbdsp_sync_options.reference, or NULL if the file has none. */
const double *rbdsp_calibration_leakage(const rbdsp_calibration_file *file);

#ifdef __cplusplus
}
#endif
#endif
