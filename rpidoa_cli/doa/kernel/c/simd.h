/* The compiler's vector types. The build sets LANES to 16, 8 or 4 floats, and one source serves x86 and ARM. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
/* Loops over registers must vanish, or their arrays would live in memory. */
#define UNROLLED _Pragma("GCC unroll 16")

typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef int32_t Integers __attribute__((vector_size(4 * LANES)));

/* Samples may begin at any byte of a file. */
typedef float LooseFloat __attribute__((aligned(1), may_alias));
typedef int32_t LooseInt32 __attribute__((aligned(1), may_alias));
typedef int16_t LooseInt16 __attribute__((aligned(1), may_alias));
typedef Floats LooseFloats __attribute__((aligned(1), may_alias));

#define CACHE_LINE_BYTES 64

INLINE Floats load(const LooseFloat *from) { return *(const LooseFloats *)from; }
INLINE void store(LooseFloat *to, Floats value) { *(LooseFloats *)to = value; }

/* For a value that is used twice. Left alone, GCC loads it for each use on x86, and the loads set the pace. */
INLINE Floats in_register(Floats value) {
#if LANES > 4
    __asm__("" : "+v"(value));
#endif
    return value;
}

INLINE Floats load_once(const LooseFloat *from) { return in_register(load(from)); }

INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }
INLINE int64_t round_up(int64_t value, int64_t step) { return (value + step - 1) / step * step; }

/* Sums of this many floats keep an error near that of one sample. Then they move into doubles. */
#define FLOAT_SUM_SNAPSHOTS 256

INLINE bool is_due_for_doubles(int64_t done, int64_t length) { return done % FLOAT_SUM_SNAPSHOTS == 0 || done == length; }

INLINE void empty_into(double *restrict whole, float *restrict partial, int64_t count) {
    for (int64_t at = 0; at < count; at++) whole[at] += partial[at];
    memset(partial, 0, (size_t)count * sizeof(float));
}

INLINE void *allocate(int64_t bytes) {
    return aligned_alloc(CACHE_LINE_BYTES, (size_t)round_up(bytes + 1, CACHE_LINE_BYTES));
}

INLINE void *allocate_zeros(int64_t bytes) {
    void *memory = allocate(bytes);
    return memory ? memset(memory, 0, (size_t)bytes) : NULL;
}

/* Picks lanes from two vectors, which are numbered as if they were one. */
#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Integers){__VA_ARGS__})
#endif

/* Processors shuffle cheaply within a quad of four floats, and move whole quads cheaply.
 * EACH_QUAD applies one pattern to every quad; there, 0 to 3 are from the first vector and B + 0 to 3 from the second. */
#define B LANES
#define QUAD_AT(at, a, b, c, d) at + a, at + b, at + c, at + d
#define QUAD(number) QUAD_AT(4 * number, 0, 1, 2, 3)
#if LANES == 16
#define EACH_QUAD(...) QUAD_AT(0, __VA_ARGS__), QUAD_AT(4, __VA_ARGS__), QUAD_AT(8, __VA_ARGS__), QUAD_AT(12, __VA_ARGS__)
#define EVEN_QUADS QUAD(0), QUAD(2), QUAD(4), QUAD(6)
#define ODD_QUADS QUAD(1), QUAD(3), QUAD(5), QUAD(7)
#elif LANES == 8
#define EACH_QUAD(...) QUAD_AT(0, __VA_ARGS__), QUAD_AT(4, __VA_ARGS__)
#define EVEN_QUADS QUAD(0), QUAD(2)
#define ODD_QUADS QUAD(1), QUAD(3)
#else
#define EACH_QUAD(...) __VA_ARGS__
#define EVEN_QUADS QUAD(0)
#define ODD_QUADS QUAD(1)
#endif

/* Lane i of the result is the sum of all lanes of vector i. The LANES vectors are overwritten. */
INLINE Floats sum_each(Floats *vectors) {
    UNROLLED for (int count = LANES / 2; count >= 1; count /= 2) {
        UNROLLED for (int i = 0; i < count; i++) {
            Floats a = vectors[2 * i], b = vectors[2 * i + 1];
            /* Two rounds finish each quad. Any further ones add the quads together. */
            if (count >= LANES / 4)
                vectors[i] = SHUFFLE(a, b, EACH_QUAD(0, 2, B + 0, B + 2)) + SHUFFLE(a, b, EACH_QUAD(1, 3, B + 1, B + 3));
            else
                vectors[i] = SHUFFLE(a, b, EVEN_QUADS) + SHUFFLE(a, b, ODD_QUADS);
        }
    }
    return vectors[0];
}

INLINE Floats swap_parts(Floats values) { return SHUFFLE(values, values, EACH_QUAD(1, 0, 3, 2)); }

/* One complex value, in every place of a vector. */
INLINE Floats repeat_pair(const LooseFloat *from) {
    typedef int64_t Pairs __attribute__((vector_size(sizeof(Floats))));
    int64_t pair;
    memcpy(&pair, from, sizeof pair);
    return in_register((Floats)((Pairs){0} + pair));
}

/* The complex values in a vector. */
#define PAIRS (LANES / 2)

/* Transposes PAIRS vectors of complex values in place. */
INLINE void transpose_pairs(Floats *rows) {
    Floats next[PAIRS];
    UNROLLED for (int round = 1; round < PAIRS; round *= 2) {
        UNROLLED for (int i = 0; i < PAIRS / 2; i++) {
            Floats a = rows[2 * i], b = rows[2 * i + 1];
            next[i] = round == 1 ? SHUFFLE(a, b, EACH_QUAD(0, 1, B + 0, B + 1)) : SHUFFLE(a, b, EVEN_QUADS);
            next[i + PAIRS / 2] = round == 1 ? SHUFFLE(a, b, EACH_QUAD(2, 3, B + 2, B + 3)) : SHUFFLE(a, b, ODD_QUADS);
        }
        UNROLLED for (int i = 0; i < PAIRS; i++) rows[i] = next[i];
    }
}
