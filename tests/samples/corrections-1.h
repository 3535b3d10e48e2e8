/* Phase shifter settings from arraycal, format 1. */
#ifndef ARRAYCAL_CORRECTIONS_H
#define ARRAYCAL_CORRECTIONS_H

#include <stdint.h>

#define ARRAYCAL_ELEMENTS 4
#define ARRAYCAL_BITS 2
#define ARRAYCAL_MEASURED_AT "2025-03-01T14:30:00Z"

/* 0 where there is no correction: leave that element as it is. */
static const uint8_t arraycal_valid[ARRAYCAL_ELEMENTS] = {
      1,   0,   1,   1,
};

/* The absolute state of each shifter. */
static const uint8_t arraycal_state[ARRAYCAL_ELEMENTS] = {
      1,   0,   0,   2,
};

/* Steps of attenuation, each of this many thousandths of a dB. */
#define ARRAYCAL_TRIM_STEP_MDB 500
static const uint8_t arraycal_trim[ARRAYCAL_ELEMENTS] = {
      1,   0,   0,   3,
};

/* The elements' names, in UTF-8. */
static const char *const arraycal_label[ARRAYCAL_ELEMENTS] = {
    "A",
    "B",
    "C",
    "D",
};

#endif
