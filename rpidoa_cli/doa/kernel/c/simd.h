/* The compiler's vector types. The build sets LANES to 16, 8 or 4 floats, and one source serves x86 and ARM. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
/* A hot loop is kept out of its caller, whose variables would compete with it for registers. */
#define HOT static __attribute__((noinline))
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

INLINE bool is_due_for_doubles(int64_t done, int64_t length) {
    return done % FLOAT_SUM_SNAPSHOTS == 0 || done == length;
}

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
 * EACH_QUAD applies one pattern to every quad, in which 0 to 3 are from the first vector and B + 0 to 3 from the
 * second. */
#define B LANES
#define QUAD_AT(at, a, b, c, d) at + a, at + b, at + c, at + d
#define QUAD(number) QUAD_AT(4 * number, 0, 1, 2, 3)
#define EVEN_FOUR(at) QUAD_AT(at, 0, 2, 4, 6)
#if LANES == 16
#define EACH_QUAD(...)                                                                                                 \
    QUAD_AT(0, __VA_ARGS__), QUAD_AT(4, __VA_ARGS__), QUAD_AT(8, __VA_ARGS__), QUAD_AT(12, __VA_ARGS__)
#define EACH_PAIR(a, b) a, b, a, b, a, b, a, b, a, b, a, b, a, b, a, b
#define EVEN_QUADS QUAD(0), QUAD(2), QUAD(4), QUAD(6)
#define ODD_QUADS QUAD(1), QUAD(3), QUAD(5), QUAD(7)
#define EVEN_LANES(at) EVEN_FOUR(at), EVEN_FOUR(at + 8), EVEN_FOUR(at + 16), EVEN_FOUR(at + 24)
#elif LANES == 8
#define EACH_QUAD(...) QUAD_AT(0, __VA_ARGS__), QUAD_AT(4, __VA_ARGS__)
#define EACH_PAIR(a, b) a, b, a, b, a, b, a, b
#define EVEN_QUADS QUAD(0), QUAD(2)
#define ODD_QUADS QUAD(1), QUAD(3)
#define EVEN_LANES(at) EVEN_FOUR(at), EVEN_FOUR(at + 8)
#else
#define EACH_QUAD(...) __VA_ARGS__
#define EACH_PAIR(a, b) a, b, a, b
#define EVEN_QUADS QUAD(0)
#define ODD_QUADS QUAD(1)
#define EVEN_LANES(at) EVEN_FOUR(at)
#endif

/* Each gives the sums of neighbouring lanes, or of neighbouring quads: first those of `a`, then those of `b`. */
INLINE Floats fold_lanes(Floats a, Floats b) {
    return SHUFFLE(a, b, EACH_QUAD(0, 2, B + 0, B + 2)) + SHUFFLE(a, b, EACH_QUAD(1, 3, B + 1, B + 3));
}
INLINE Floats fold_quads(Floats a, Floats b) { return SHUFFLE(a, b, EVEN_QUADS) + SHUFFLE(a, b, ODD_QUADS); }
INLINE Floats fold_four(const Floats *v) { return fold_lanes(fold_lanes(v[0], v[1]), fold_lanes(v[2], v[3])); }

/* Lane i of the result is the sum of all lanes of vector i. */
INLINE Floats sum_each(const Floats *v) {
#if LANES == 16
    return fold_quads(fold_quads(fold_four(v), fold_four(v + 4)), fold_quads(fold_four(v + 8), fold_four(v + 12)));
#elif LANES == 8
    return fold_quads(fold_four(v), fold_four(v + 4));
#else
    return fold_four(v);
#endif
}

INLINE float total(Floats values) {
    values = fold_lanes(values, values);
    values = fold_lanes(values, values);
    for (int lanes = LANES; lanes > 4; lanes /= 2) values = fold_quads(values, values);
    return values[0];
}

INLINE Floats swap_parts(Floats values) { return SHUFFLE(values, values, EACH_QUAD(1, 0, 3, 2)); }

/* One complex value, in every place of a vector. */
INLINE Floats repeat_pair(const LooseFloat *from) {
    typedef int64_t Pairs __attribute__((vector_size(sizeof(Floats))));
    int64_t pair;
    memcpy(&pair, from, sizeof pair);
    return in_register((Floats)((Pairs){0} + pair));
}

/* The signs that make a swap of the parts a product with j. */
#define TURNING ((Floats){EACH_PAIR(-1, 1)})

INLINE Floats real_parts(Floats values) { return SHUFFLE(values, values, EACH_QUAD(0, 0, 2, 2)); }
INLINE Floats imaginary_parts(Floats values) { return SHUFFLE(values, values, EACH_QUAD(1, 1, 3, 3)); }

/* The products of complex values: a·b, and a·conj(b). */
INLINE Floats product(Floats a, Floats b) { return a * real_parts(b) + swap_parts(a) * TURNING * imaginary_parts(b); }
INLINE Floats conjugate_product(Floats a, Floats b) {
    return a * real_parts(b) - swap_parts(a) * TURNING * imaginary_parts(b);
}

/* A vector from `from`, of which only so many floats may be read; the others are zero. */
INLINE Floats load_some(const LooseFloat *from, int64_t floats) {
    if (floats >= LANES) return load(from);
    Floats values = {0};
    memcpy(&values, from, (size_t)floats * sizeof(float));
    return values;
}

INLINE void store_some(LooseFloat *to, Floats values, int64_t floats) {
    if (floats >= LANES) store(to, values);
    else memcpy(to, &values, (size_t)floats * sizeof(float));
}

/* The complex values in a vector. */
#define PAIRS (LANES / 2)

/* Deals the even complex values, or the even quads, of each two rows to the upper half, and the odd to the lower. */
INLINE void deal(const Floats *rows, Floats *dealt, const bool by_quads) {
    UNROLLED for (int i = 0; i < PAIRS / 2; i++) {
        Floats a = rows[2 * i], b = rows[2 * i + 1];
        dealt[i] = by_quads ? SHUFFLE(a, b, EVEN_QUADS) : SHUFFLE(a, b, EACH_QUAD(0, 1, B + 0, B + 1));
        dealt[i + PAIRS / 2] = by_quads ? SHUFFLE(a, b, ODD_QUADS) : SHUFFLE(a, b, EACH_QUAD(2, 3, B + 2, B + 3));
    }
}

/* Transposes a square of complex values, with one deal for each bit of a row's number. */
INLINE void transpose_pairs(const Floats *rows, Floats *columns) {
    Floats once[PAIRS], twice[PAIRS];
    deal(rows, PAIRS == 2 ? columns : once, false);
    if (PAIRS >= 4) deal(once, PAIRS == 4 ? columns : twice, true);
    if (PAIRS == 8) deal(twice, columns, true);
}
