/* Several independent problems side by side, in the compiler's portable vectors.
 *
 * They are 128 bits wide, which every 64-bit processor has. Where the loader can choose between versions of a
 * function they are 256, and a HOT function is built twice: for AVX2, and for processors without it.
 */
#pragma once
#include "bridge.h"
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__clang__) && !defined(NARROW_LANES)
#pragma GCC diagnostic ignored "-Wpsabi" /* vectors are passed only to inlined functions */
#define HOT static __attribute__((target_clones("arch=x86-64-v3", "default")))
#define EACH_DOUBLE(x, i) x[i], x[i + 1], x[i + 2], x[i + 3]
#define WIDE_LANES
enum { WIDTH = 32 };
#else
#define HOT static
#define EACH_DOUBLE(x, i) x[i], x[i + 1]
enum { WIDTH = 16 };
#endif
enum { FLOATS = WIDTH / 4, DOUBLES = WIDTH / 8 };

typedef float floats __attribute__((vector_size(WIDTH)));
typedef double doubles __attribute__((vector_size(WIDTH)));
typedef int32_t ints __attribute__((vector_size(WIDTH)));
typedef struct { floats re, im; } cfloats;
typedef struct { doubles re, im; } cdoubles;

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define INLINE static inline __attribute__((always_inline))

INLINE cplx pair(double re, double im) { return re + im * I; }

INLINE doubles widened(floats x, int half) { return (doubles){EACH_DOUBLE(x, half * DOUBLES)}; }
INLINE floats narrowed(doubles low, doubles high) { return (floats){EACH_DOUBLE(low, 0), EACH_DOUBLE(high, 0)}; }

INLINE double total(doubles x) {
    double sum = x[0];
    FOR(lane, DOUBLES - 1) sum += x[lane + 1];
    return sum;
}

/* Zeroed scratch memory, freed together. After any failure `failed` is set. */
typedef struct {
    void *blocks[32];
    int count, failed;
} Scratch;

static inline void *take(Scratch *all, size_t count, size_t size) {
    char *block = all->blocks[all->count++] = calloc(count * size + WIDTH, 1);
    all->failed |= !block;
    return block ? block + -(uintptr_t)block % WIDTH : NULL;
}

static inline void release(Scratch *all) {
    while (all->count) free(all->blocks[--all->count]);
}

/* exp(i phase), to 1e-13: Taylor's series for an eighth of the reduced phase, squared three times. */
INLINE cdoubles phasor(doubles phase) {
    const double rounder = 0x1.8p52, turn = 6.283185307179586;
    doubles x = (phase - turn * (phase * (1 / turn) + rounder - rounder)) * 0.125, y = x * x;
    doubles s = x + x * y * (-1. / 6 + y * (1. / 120 + y * (-1. / 5040 + y * (1. / 362880 - y * (1. / 39916800)))));
    doubles c = 1 + y * (-0.5 + y * (1. / 24 + y * (-1. / 720 + y * (1. / 40320 - y * (1. / 3628800)))));
    FOR(k, 3) {
        doubles twice = 2 * s * c;
        c = c * c - s * s, s = twice;
    }
    return (cdoubles){c, s};
}

/* Without branches or calls, so that the compiler turns a loop over them into vector instructions. Both are good to 1e-10. */
typedef union { double real; uint64_t bits; } Double;

/* For a positive, normal x: its mantissa m is brought near 1, and log m = 2 artanh((m - 1) / (m + 1)). */
INLINE double quick_log(double x) {
    const uint64_t root_of_half = 0x3FE6A09E667F3BCD, shifted = (Double){x}.bits + (0x3FF0000000000000 - root_of_half);
    double exponent = (Double){.bits = 0x4330000000000000 | shifted >> 52}.real - (0x1p52 + 1023);
    double m = (Double){.bits = (shifted & 0x000FFFFFFFFFFFFF) + root_of_half}.real, s = (m - 1) / (m + 1), z = s * s;
    return exponent * M_LN2 + 2 * s * (1 + z * (1. / 3 + z * (1. / 5 + z * (1. / 7 + z * (1. / 9 + z * (1. / 11))))));
}

/* For |x| under 700: a power of two, times Taylor's series for the rest. */
INLINE double quick_exp(double x) {
    double rounded = x * M_LOG2E + 0x1.8p52, rest = x - (rounded - 0x1.8p52) * M_LN2, sum = 1;
    for (int k = 9; k; k--) sum = 1 + sum * rest * (1.0 / k);
    return sum * (Double){.bits = ((Double){rounded}.bits + 1023) << 52}.real;
}
