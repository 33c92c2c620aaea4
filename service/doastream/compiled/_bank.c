/* FilterBank._transform of dsp/signals/filter_bank.py, for one whole slot. A lane is a frame. */
#include "butterflies.h"

enum { RUNS = 4, SLOT = 8 };

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ints){__VA_ARGS__})
#endif
#ifdef WIDE_LANES
#define IN_FOURS(a, b, i, j, k, l) SHUFFLE(a, b, i, j, k, l, i + 4, j + 4, k + 4, l + 4)
#else
#define IN_FOURS SHUFFLE
#endif

INLINE void transpose(floats *v) {
    EACH(half, FLOATS / 4) {
        floats *r = v + 4 * half, t[4];
        EACH(k, 2) {
            t[k] = IN_FOURS(r[2 * k], r[2 * k + 1], 0, FLOATS, 1, FLOATS + 1);
            t[k + 2] = IN_FOURS(r[2 * k], r[2 * k + 1], 2, FLOATS + 2, 3, FLOATS + 3);
        }
        EACH(k, 2) {
            r[2 * k] = IN_FOURS(t[2 * k], t[2 * k + 1], 0, 1, FLOATS, FLOATS + 1);
            r[2 * k + 1] = IN_FOURS(t[2 * k], t[2 * k + 1], 2, 3, FLOATS + 2, FLOATS + 3);
        }
    }
#ifdef WIDE_LANES
    EACH(k, 4) {
        floats low = SHUFFLE(v[k], v[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[k + 4] = SHUFFLE(v[k], v[k + 4], 4, 5, 6, 7, 12, 13, 14, 15), v[k] = low;
    }
#endif
}

/* Each frame is the sum of RUNS runs of `width` values, weighted by the taps. */
HOT void fold(const float *runs, const float *taps, size_t width, floats *work) {
    for (size_t n = 0; n < width; n += FLOATS) {
        floats sums[FLOATS] = {0}, tap, run;
        EACH(r, RUNS) {
            memcpy(&tap, taps + r * width + n, sizeof tap);
            EACH(f, FLOATS) memcpy(&run, runs + (f + r) * width + n, sizeof run), sums[f] += run * tap;
        }
        transpose(sums);
        EACH(k, FLOATS) work[n + k] = sums[k];
    }
}

/* One pass of decimation in frequency over M interleaved transforms of length n. `step` is N / n. */
INLINE void pass(int radix, size_t n, size_t M, cfloats *x, const float *roots, size_t step) {
    for (size_t p = 0; p < n / radix; p++)
        for (size_t m = p * M; m < (p + 1) * M; m++) {
            cfloats a[5];
            EACH(j, radix) a[j] = x[m + j * (n / radix) * M];
            butterfly(radix, a);
            EACH(j, radix) {
                int reversed = radix == 4 ? j / 2 + j % 2 * 2 : j;
                x[m + reversed * (n / radix) * M] = j && n > 4 ? times(a[j], roots + 2 * step * p * j) : a[j];
            }
        }
}

/* In place, which leaves the bins in bit-reversed order. Depth first, so that each part stays in the cache. */
HOT void transform(size_t n, size_t M, cfloats *x, const float *roots, size_t step) {
    int radix = n & 0x55555555 ? 4 : 2;
    if (radix == 4) pass(4, n, M, x, roots, step);
    else pass(2, n, M, x, roots, step);
    if (n == 16) FOR(j, 4) pass(4, 4, M, x + 4 * j * M, roots, 0);
    else FOR(j, radix) transform(n / radix, M, x + j * (n / radix) * M, roots, step * radix);
}

/* Back to a row for each frame, with the bins in order. Each column's squares are added to `squares`. */
HOT void unfold(const floats *work, size_t N, size_t parts, float *out, floats *squares) {
    size_t width = N * parts, done = 0, bin = 0, part = 0;
    for (size_t n = 0; n < width; n += FLOATS) {
        floats v[FLOATS], sum = squares[n / FLOATS];
        EACH(k, FLOATS) {
            v[k] = work[bin * parts + part];
            if (++part < parts) continue;
            /* Counting up flips a run of low bits, and so in reverse a run of high ones. */
            part = 0, bin ^= N - (N >> (__builtin_ctzl(++done) + 1));
        }
        transpose(v);
        EACH(f, FLOATS) memcpy(out + f * width + n, v + f, sizeof *v), sum += v[f] * v[f];
        squares[n / FLOATS] = sum;
    }
}

static PyObject *py_transform(PyObject *self, PyObject *args) {
    PyObject *o[6];
    int N, M;
    if (!PyArg_ParseTuple(args, "iiOOOOOO", &N, &M, o, o + 1, o + 2, o + 3, o + 4, o + 5)) return NULL;
    if (N < 16 || N & (N - 1) || M < 1) return PyErr_Format(PyExc_ValueError, "%d x %d does not suit", N, M);
    Borrowed all = {0};
    size_t count = (size_t)N * M, width = 2 * count;
    const float *runs = (float *)READ(&all, o[0], cplxf, (SLOT + RUNS - 1) * count);
    const float *taps = READ(&all, o[1], float, RUNS * width), *roots = (float *)READ(&all, o[2], cplxf, N);
    char *room = (char *)WRITE(&all, o[3], cplxf, (SLOT + 1) * count + SLOT);
    float *out = (float *)WRITE(&all, o[4], cplxf, SLOT * count);
    double *power = WRITE(&all, o[5], double, N);
    if (all.failed) return give_back(&all), NULL;
    floats *work = (floats *)(room + -(uintptr_t)room % 64), *squares = work + width;
    Py_BEGIN_ALLOW_THREADS
    memset(squares, 0, width * sizeof(float));
    for (size_t first = 0; first < SLOT; first += FLOATS) {
        fold(runs + first * width, taps, width, work);
        transform(N, M, (cfloats *)work, roots, 1);
        unfold(work, N, 2 * M, out + first * width, squares);
    }
    FOR(k, N) {
        float sum = 0;
        FOR(part, 2 * M) sum += ((float *)squares)[(size_t)2 * M * k + part];
        power[k] = sum * (1.0 / (SLOT * M));
    }
    Py_END_ALLOW_THREADS
    give_back(&all);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"transform", py_transform, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_bank", NULL, -1, methods};
PyMODINIT_FUNC PyInit__bank(void) { return create_module(&definition); }
