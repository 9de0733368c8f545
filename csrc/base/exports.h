/* The Makefile includes this first, so that the shared library exports the public headers and nothing else. */
#pragma GCC visibility push(default)
#include "rbdsp.h"
#include "rbdsp_calibration.h"
#include "rbdsp_group.h"
#include "rbdsp_pilots.h"
#include "rbdsp_sync.h"
#include "rbdsp_track.h"
#pragma GCC visibility pop
