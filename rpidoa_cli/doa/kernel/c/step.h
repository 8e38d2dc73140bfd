/* One step of block power iteration, after the products. twin/steps.py explains it. */
#pragma once

#include "kernel.h"

typedef struct {
    const Iteration *iteration;
    Complex *images;  /* (width, elements): the caller puts R·v here for each vector that has not settled */
    Complex *spare;   /* as large, and free between steps */
    Complex *small;   /* two of (width, width) */
    double *previous; /* (width) */
} Stepper;

bool open_stepper(Stepper *stepper, const Iteration *iteration);
void close_stepper(Stepper *stepper);

/* Whether this window needs another step, and may have it. */
bool is_open(const Iteration *iteration, int64_t window);
void step(Stepper *stepper, int64_t window, double trace);
