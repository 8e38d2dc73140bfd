/* A Fourier transform along a run of vectors. Each lane pair is a channel of its own, so nothing is transposed. */
#pragma once

#include "reader.h"

typedef struct {
    int64_t size;
    float *twiddles; /* (size, 4): the cosine twice, then the sine with the signs of a product */
    int32_t *places; /* (size): where the transform leaves each bin */
} Fourier;

bool open_fourier(Fourier *fourier, int64_t size);
void close_fourier(Fourier *fourier);
/* In place. The memory would be idle meanwhile, so it fetches `ahead`, a step for about every vector. */
void transform(const Fourier *fourier, Floats *values, Lookahead *ahead);
