/* Several independent problems side by side, in the 128-bit vectors that every 64-bit processor has. */
#pragma once
#include "bridge.h"
#include <stdint.h>

typedef float floats __attribute__((vector_size(16)));
typedef double doubles __attribute__((vector_size(16)));
typedef int32_t ints __attribute__((vector_size(16)));
typedef struct { floats re, im; } cfloats;
typedef struct { doubles re, im; } cdoubles;

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define INLINE static inline __attribute__((always_inline))

INLINE cplx pair(double re, double im) { return re + im * I; }

/* Zeroed scratch memory, freed together. After any failure `failed` is set. */
typedef struct {
    void *blocks[32];
    int count, failed;
} Scratch;

static inline void *take(Scratch *all, size_t count, size_t size) {
    char *block = all->blocks[all->count++] = calloc(count * size + 16, 1);
    all->failed |= !block;
    return block ? block + -(uintptr_t)block % 16 : NULL;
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
