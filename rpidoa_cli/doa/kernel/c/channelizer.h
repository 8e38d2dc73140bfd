/* The one way from time to frequency. twin/channelizer.py says what it computes. */
#pragma once

#include "fft.h"

typedef struct {
    const Bank *bank;
    Fourier fourier;
    int64_t width;  /* floats in a snapshot */
    int64_t packed; /* frames that share a vector. It is 1 unless a snapshot fills at most half of one. */
    int64_t apart;  /* vectors from one strip to the next */
    Floats *strips; /* each has one vector of channels for every bin */
    float *gains;   /* one for each float of a snapshot, and then zeros */
    Lookahead ahead;
} Channelizer;

/* What is kept of one frame: `count` bins from `first` on, and the power of all bins unless that is NULL. */
typedef struct {
    const LooseFloat *samples;
    float *values, *power;
} Frame;

/* Each element is multiplied by `scale`, and by its gain unless `gains` is NULL. */
bool open_channelizer(Channelizer *self, const Bank *bank, int64_t elements, const float *gains, double scale);
void close_channelizer(Channelizer *self);
/* Up to `packed` frames. With `removes_mean`, each loses what its own middle bin says of a constant. */
void channelize(Channelizer *self, const Frame *frames, int64_t frame_count, int64_t first, int64_t count, bool removes_mean);
