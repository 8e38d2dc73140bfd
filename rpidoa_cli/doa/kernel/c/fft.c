/* Decimation in frequency, depth first, so that each part is finished while it is in the nearest cache. */
#include "fft.h"

#include <math.h>

#include "vectors.h"

/* Parts of this size are transformed in registers. */
#define LEAF 16
#define MOST_RADIX 5

/* The fours come last, so that most sizes end in a leaf. */
static int64_t radix_of(int64_t size) {
    if (size % 5 == 0) return 5;
    if (size % 3 == 0) return 3;
    return __builtin_ctzll((uint64_t)size) % 2 ? 2 : 4;
}

static void find_places(int32_t *places, int64_t size, int64_t bin, int64_t bin_step, int64_t place) {
    if (size == 1) {
        places[bin] = (int32_t)place;
        return;
    }
    int64_t radix = radix_of(size), part = size / radix;
    for (int64_t i = 0; i < radix; i++) find_places(places, part, bin + i * bin_step, bin_step * radix, place + i * part);
}

bool open_fourier(Fourier *fourier, int64_t size) {
    float *twiddles = allocate(4 * size * (int64_t)sizeof(float));
    *fourier = (Fourier){size, twiddles, allocate(size * (int64_t)sizeof(int32_t))};
    if (!twiddles || !fourier->places) return false;
    Complex twiddle = 1, turn = complex_of(cos(2 * M_PI / (double)size), -sin(2 * M_PI / (double)size));
    for (int64_t at = 0; at < 4 * size; at += 4, twiddle = times(twiddle, turn)) {
        twiddles[at] = twiddles[at + 1] = (float)creal(twiddle);
        twiddles[at + 3] = (float)cimag(twiddle);
        twiddles[at + 2] = -twiddles[at + 3];
    }
    find_places(fourier->places, size, 0, 1, 0);
    return true;
}

void close_fourier(Fourier *fourier) {
    free(fourier->twiddles);
    free(fourier->places);
}

INLINE Floats turned(Floats values, const float *twiddle) {
    return values * twiddle[0] + swap_parts(values) * repeat_pair(twiddle + 2);
}

/* Of four values that are `apart`. The twiddles of the results are 0 to 3 times `turn` floats into the table. */
INLINE void butterfly(Floats *x, int64_t apart, const float *twiddles, int64_t turn, const bool is_turned) {
    Floats even_sum = x[0] + x[2 * apart], even_difference = x[0] - x[2 * apart];
    Floats odd_sum = x[apart] + x[3 * apart], odd_swapped = swap_parts(x[apart] - x[3 * apart]);
    Floats first = even_difference - odd_swapped * TURNING, third = even_difference + odd_swapped * TURNING;
    x[0] = even_sum + odd_sum;
    x[apart] = is_turned ? turned(first, twiddles + turn) : first;
    x[2 * apart] = is_turned ? turned(even_sum - odd_sum, twiddles + 2 * turn) : even_sum - odd_sum;
    x[3 * apart] = is_turned ? turned(third, twiddles + 3 * turn) : third;
}

INLINE void leaf(Floats *values, const float *twiddles, int64_t turn) {
    Floats x[LEAF];
    UNROLLED for (int i = 0; i < LEAF; i++) x[i] = values[i];
    UNROLLED for (int i = 0; i < 4; i++) butterfly(x + i, 4, twiddles, i * turn, i > 0);
    UNROLLED for (int i = 0; i < 4; i++) butterfly(x + 4 * i, 1, twiddles, 0, false);
    UNROLLED for (int i = 0; i < LEAF; i++) values[i] = x[i];
}

/* One step of any radix, as the plain sums. */
INLINE void small_transforms(Floats *values, int64_t part, const int radix, const float *twiddles, int64_t turn) {
    for (int64_t at = 0; at < part; at++) {
        Floats x[MOST_RADIX];
        UNROLLED for (int i = 0; i < radix; i++) x[i] = values[at + i * part];
        UNROLLED for (int bin = 0; bin < radix; bin++) {
            Floats sum = x[0];
            UNROLLED for (int i = 1; i < radix; i++) {
                int share = i * bin % radix;
                sum += !share ? x[i] : radix == 2 ? -x[i] : turned(x[i], twiddles + share * part * turn);
            }
            values[at + bin * part] = bin ? turned(sum, twiddles + bin * at * turn) : sum;
        }
    }
}

/* `turn` is how many floats of the table lie between the twiddles of this size. */
static void transform_part(Floats *values, int64_t size, const float *twiddles, int64_t turn, Lookahead *ahead) {
    int64_t radix = radix_of(size), part = size / radix;
    if (radix == 5) small_transforms(values, part, 5, twiddles, turn);
    else if (radix == 3) small_transforms(values, part, 3, twiddles, turn);
    else if (radix == 2) small_transforms(values, part, 2, twiddles, turn);
    else {
        Lookahead next = *ahead;
        for (int64_t at = 0; at < part; at++) {
            prefetch_next(&next, false);
            prefetch_next(&next, false);
            butterfly(values + at, part, twiddles, at * turn, true);
        }
        *ahead = next;
    }
    for (int64_t i = 0; part > 1 && i < radix; i++) {
        if (part == LEAF) leaf(values + i * part, twiddles, radix * turn);
        else transform_part(values + i * part, part, twiddles, radix * turn, ahead);
    }
}

void transform(const Fourier *fourier, Floats *values, Lookahead *ahead) {
    transform_part(values, fourier->size, fourier->twiddles, 4, ahead);
}
