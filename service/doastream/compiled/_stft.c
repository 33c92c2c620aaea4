/* The compiled form of Stft._sums in dsp/stft.py, from samples to sums while the data are in the cache.
 *
 * Several frames are transformed side by side in single precision; everything after that is in double.
 */
#include "butterflies.h"

/* One pass of Stockham's FFT over `s` interleaved transforms of length radix x m. The first has a window. */
INLINE void pass(int radix, size_t m, size_t s, const cfloats *restrict x, cfloats *restrict y,
                 const float *roots, const float *window) {
    for (size_t p = 0; p < m; p++) {
        cfloats a[5];
        for (size_t q = 0; q < s; q++) {
            EACH(j, radix) {
                size_t at = q + s * (p + j * m);
                a[j] = x[at];
                if (window) a[j].re *= window[2 * at], a[j].im *= window[2 * at + 1];
            }
            butterfly(radix, a);
            EACH(j, radix) y[q + s * (radix * p + j)] = j && m > 1 ? times(a[j], roots + 4 * s * p * j) : a[j];
        }
    }
}

/* Twice the n + 1 bins of 2n real samples, in x or y; their power is added to `power`. n is even. */
HOT cfloats *transform(int n, const floats *samples, const float *window, const float *roots, cfloats *x,
                          cfloats *y, floats *power) {
    int s = n % 4 ? 2 : 4;
    if (s == 4) pass(4, n / 4, 1, (const cfloats *)samples, x, roots, window);
    else pass(2, n / 2, 1, (const cfloats *)samples, x, roots, window);
    while (s < n) {
        int left = n / s;
#define PASS(radix) (left == radix ? pass(radix, 1, s, x, y, roots, NULL) : pass(radix, left / radix, s, x, y, roots, NULL), s *= radix)
        if (left % 4 == 0) PASS(4);
        else if (left % 2 == 0) PASS(2);
        else if (left % 3 == 0) PASS(3);
        else PASS(5);
        cfloats *done = y;
        y = x, x = done;
    }
    x[n] = x[0];
    FOR(k, n / 2 + 1) { /* the even and the odd samples were the real and imaginary parts */
        cfloats a = x[k], b = {x[n - k].re, -x[n - k].im};
        cfloats even = add(a, b), odd = times(minus_i(sub(a, b)), roots + 2 * k);
        cfloats low = add(even, odd), high = {even.re - odd.re, odd.im - even.im};
        x[k] = low, x[n - k] = high;
        power[k] += low.re * low.re + low.im * low.im;
        if (2 * k < n) power[n - k] += high.re * high.re + high.im * high.im;
    }
    return x;
}

typedef struct { double weight; int slot; } Entry;

/* A slot for a cell if it is among the `most` weightiest so far, or -1. The heap has the lightest first. */
static int admit(Entry *heap, int *count, int most, double weight) {
    int at = 0, slot = *count;
    if (*count < most) {
        for (at = (*count)++; at && heap[(at - 1) / 2].weight > weight; at = (at - 1) / 2) heap[at] = heap[(at - 1) / 2];
    } else {
        if (weight <= heap->weight) return -1;
        slot = heap->slot;
        for (int child; (child = 2 * at + 1) < most; at = child) {
            child += child + 1 < most && heap[child + 1].weight < heap[child].weight;
            if (heap[child].weight >= weight) break;
            heap[at] = heap[child];
        }
    }
    heap[at] = (Entry){weight, slot};
    return slot;
}

typedef struct {
    int M, F, frame, most, kept, fresh;
    double onset, steady, clear;
    const double *overlaps;
    double *recent, *last, *squared, *cell_weights;
    Py_ssize_t *cell_bins, *cell_frames;
    cplx *cell_vectors;
    Entry *heap;
} Sums;

/* Each bin's weight over its power, for frame t. `x` is (M, F), with the frame in `lane`. */
HOT void weigh(Sums *s, Py_ssize_t t, const double *restrict power, const double *restrict leaked,
                  double *restrict gains, const cfloats *x, int lane, double unit) {
    int F = s->F;
    double *restrict recent = s->recent, *restrict last = s->last;
    if (s->fresh) FOR(f, F) recent[f] = 2 * fmax(power[f], 1e-200);
    s->fresh = 0;
    double clear[F];
#pragma omp simd
    FOR(f, F) {
        double now = power[f] + 1e-200, inverse = 1 / now, before = recent[f] * inverse;
        double rise = 1 - s->onset * before;
        rise = (rise + fabs(rise)) / 2;
        double weight = (0.5 - copysign(0.5, leaked[f] - power[f])) * (rise * rise + s->steady) * sqrt(sqrt(now));
        double earlier = s->overlaps[0] * last[2 * F + f] + s->overlaps[1] * last[F + f] + s->overlaps[2] * last[f];
        s->squared[f] += weight * (weight + 2 * earlier);
        last[f] = last[F + f], last[F + f] = last[2 * F + f], last[2 * F + f] = weight;
        recent[f] += (now - recent[f]) / 4;
        gains[f] = weight * inverse;
        clear[f] = copysign(weight, -(s->clear * before - 1));
    }
    FOR(f, F) {
        double weight = clear[f]; /* negative unless the cell is a clear onset */
        if (!(weight > (s->kept < s->most ? 0 : s->heap->weight))) continue;
        int slot = admit(s->heap, &s->kept, s->most, weight);
        FOR(m, s->M) s->cell_vectors[slot * s->M + m] = pair(x[m * F + f].re[lane] * unit, x[m * F + f].im[lane] * unit);
        s->cell_bins[slot] = f, s->cell_frames[slot] = t, s->cell_weights[slot] = weight;
    }
}

/* Adds one bin's x x^H to the lower triangles of `totals`, (M, M, 2): plain, then weighted. */
HOT void accumulate(int M, int blocks, const cdoubles *x, const doubles *gains, cplx *totals) {
    FOR(i, M) FOR(j, i + 1) {
        const cdoubles *a = x + i * blocks, *b = x + j * blocks;
        doubles re = {0}, im = {0}, weighted_re = {0}, weighted_im = {0};
        if (i == j) FOR(t, blocks) {
            doubles r = a[t].re * a[t].re + a[t].im * a[t].im;
            re += r, weighted_re += gains[t] * r;
        }
        else FOR(t, blocks) {
            doubles r = a[t].re * b[t].re + a[t].im * b[t].im, q = a[t].im * b[t].re - a[t].re * b[t].im;
            re += r, im += q, weighted_re += gains[t] * r, weighted_im += gains[t] * q;
        }
        totals[2 * (i * M + j)] += pair(total(re), total(im));
        totals[2 * (i * M + j) + 1] += pair(total(weighted_re), total(weighted_im));
    }
}

static int view_samples(PyObject *array, Py_buffer *view) {
    if (PyObject_GetBuffer(array, view, PyBUF_RECORDS_RO) < 0) return 0;
    if (view->ndim == 2 && holds(view, "d", sizeof(double))) return 1;
    PyBuffer_Release(view);
    PyErr_SetString(PyExc_ValueError, "the samples must be a matrix of doubles");
    return 0;
}

INLINE int64_t largest_bits(const char *values, Py_ssize_t count, Py_ssize_t stride, int64_t most) {
    for (Py_ssize_t n = 0; n < count; n++) {
        int64_t bits;
        memcpy(&bits, values + n * stride, sizeof bits);
        bits &= INT64_MAX;
        most = bits > most ? bits : most;
    }
    return most;
}

/* The largest magnitude, or NaN if there is one. Magnitudes sort as their bits do. */
HOT PyObject *largest(PyObject *self, PyObject *array) {
    Py_buffer view;
    if (!view_samples(array, &view)) return NULL;
    int64_t most = 0;
    if (PyBuffer_IsContiguous(&view, 'A')) most = largest_bits(view.buf, view.len / 8, 8, 0);
    else for (Py_ssize_t n = 0; n < view.shape[0]; n++)
        most = largest_bits((char *)view.buf + n * view.strides[0], view.shape[1], view.strides[1], most);
    PyBuffer_Release(&view);
    double value;
    memcpy(&value, &most, sizeof value);
    return PyFloat_FromDouble(value);
}

/* The `frames` frames that start in `pending` and run on into `samples`. Returns the number of cells. */
HOT PyObject *sums(PyObject *self, PyObject *args) {
    Sums s = {0};
    PyObject *o[15];
    Py_ssize_t held, frames, first;
    double peak;
    int near; /* the rows of `leakage`, of which the last stands for all later bins too */
    if (!PyArg_ParseTuple(args, "(OnOnd)(iiiOOOOO)(ddd)(pnOO)(OO)(iOOOO)", o, &held, o + 1, &frames, &peak, &s.frame,
                          &s.F, &near, o + 2, o + 3, o + 4, o + 5, o + 6, &s.onset, &s.steady, &s.clear, &s.fresh, &first,
                          o + 7, o + 8, o + 9, o + 10, &s.most, o + 11, o + 12, o + 13, o + 14))
        return NULL;
    Py_buffer view;
    if (!view_samples(o[1], &view)) return NULL;
    int M = s.M = view.shape[1], F = s.F, n = s.frame / 2, hop = s.frame / 4, all = n + 1;
    Borrowed b = {0};
    const double *pending = READ(&b, o[0], double, held * M);
    const Py_ssize_t *bins = READ(&b, o[2], Py_ssize_t, F);
    const float *window = READ(&b, o[3], float, s.frame), *roots = (float *)READ(&b, o[4], cplxf, s.frame);
    float *leakage = READ(&b, o[5], float, near * F);
    s.overlaps = READ(&b, o[6], double, 3);
    s.recent = WRITE(&b, o[7], double, F), s.last = WRITE(&b, o[8], double, 3 * F);
    cplx *totals = WRITE(&b, o[9], cplx, (size_t)2 * F * M * M);
    s.squared = WRITE(&b, o[10], double, F), s.cell_vectors = WRITE(&b, o[11], cplx, s.most * M);
    s.cell_bins = WRITE(&b, o[12], Py_ssize_t, s.most), s.cell_frames = WRITE(&b, o[13], Py_ssize_t, s.most);
    s.cell_weights = WRITE(&b, o[14], double, s.most);

    /* A batch is several runs of consecutive frames, one to a lane, so that overlapping samples are read once. */
    int longest = clip(fmin((1 << 16) / hop / M, (frames + FLOATS - 1) / FLOATS), 1, 64 / FLOATS);
    size_t span = (size_t)(longest + 3) * hop;
    Scratch scratch = {0};
    floats *runs = take(&scratch, M * span, sizeof *runs), *power = take(&scratch, longest * all, sizeof *power);
    cfloats *work = take(&scratch, 2 * all, sizeof *work), *chosen = take(&scratch, longest * M * F, sizeof *chosen);
    floats *rows = take(&scratch, longest * all, sizeof *rows), *leaked = take(&scratch, longest * F, sizeof *leaked);
    double *gains = take(&scratch, FLOATS * longest * F, 8), *levels = take(&scratch, 2 * F, 8), *zeros = take(&scratch, M, 8);
    cdoubles *x = take(&scratch, 2 * longest * M, sizeof *x);
    doubles *bin_gains = take(&scratch, 2 * longest, sizeof *bin_gains);
    s.heap = take(&scratch, s.most, sizeof *s.heap);
    if (b.failed || scratch.failed) frames = 0;

    /* A power of two brings the samples into single precision's range, and rounds nothing. */
    int exponent;
    frexp(fmax(peak, 1e-140), &exponent);
    double scale = ldexp(1, 40 - exponent), unit = 0.5 / scale, unit_power = unit * unit / M;
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t start = 0; start < frames; start += FLOATS * longest) {
        int count = fmin(frames - start, FLOATS * longest), run = (count + FLOATS - 1) / FLOATS, columns = FLOATS * run;
        FOR(i, (run + 3) * hop) {
            const char *row[FLOATS];
            Py_ssize_t step[FLOATS];
            EACH(lane, FLOATS) {
                Py_ssize_t at = (start + lane * run) * hop + i - held;
                if (at >= 0 && at < view.shape[0]) row[lane] = (char *)view.buf + at * view.strides[0], step[lane] = view.strides[1];
                else row[lane] = (const char *)(at < 0 ? pending + (at + held) * M : zeros), step[lane] = 8;
            }
            FOR(m, M) {
                double v[FLOATS];
                EACH(lane, FLOATS) v[lane] = *(const double *)(row[lane] + m * step[lane]);
                runs[m * span + i] = narrowed((doubles){EACH_DOUBLE(v, 0)} * scale, (doubles){EACH_DOUBLE(v, DOUBLES)} * scale);
            }
        }
        memset(power, 0, run * all * sizeof *power);
        FOR(m, M) FOR(q, run) {
            cfloats *spectrum = transform(n, runs + m * span + q * hop, window, roots, work, work + all, power + q * all);
            FOR(f, F) chosen[(q * M + m) * F + f] = spectrum[bins[f]];
        }
        FOR(q, run) {
            FOR(k, near) rows[k * run + q] = power[q * all + k];
            for (int k = near; k < all; k++) rows[(near - 1) * run + q] += power[q * all + k];
        }
        float one = 1, zero = 0;
        sgemm("N", "T", &columns, &F, &near, &one, (float *)rows, &columns, leakage, &F, &zero, (float *)leaked, &columns);
        FOR(t, count) {
            int lane = t / run, q = t % run;
            FOR(f, F) {
                levels[f] = power[q * all + bins[f]][lane] * unit_power;
                levels[F + f] = leaked[f * run + q][lane] * unit_power;
            }
            weigh(&s, first + start + t, levels, levels + F, gains + (FLOATS * q + lane) * F, chosen + q * M * F, lane, unit);
        }
        for (int t = count; t < columns; t++) { /* lanes past the last frame */
            int lane = t / run, q = t % run;
            FOR(k, M * F) chosen[q * M * F + k].re[lane] = chosen[q * M * F + k].im[lane] = 0;
        }
        FOR(f, F) {
            FOR(t, columns) ((double *)bin_gains)[t] = gains[t * F + f];
            FOR(m, M) FOR(q, run) {
                cfloats z = chosen[(q * M + m) * F + f];
                FOR(h, 2) x[2 * (m * run + q) + h] = (cdoubles){widened(z.re, h) * unit, widened(z.im, h) * unit};
            }
            accumulate(M, 2 * run, x, bin_gains, totals + (size_t)2 * f * M * M);
        }
    }
    if (frames) FOR(f, F) FOR(i, M) FOR(j, i) FOR(k, 2)
        totals[2 * ((f * M + j) * M + i) + k] = conj(totals[2 * ((f * M + i) * M + j) + k]);
    Py_END_ALLOW_THREADS
    release(&scratch);
    give_back(&b);
    PyBuffer_Release(&view);
    return b.failed ? NULL : scratch.failed ? PyErr_NoMemory() : PyLong_FromLong(s.kept);
}

static PyMethodDef methods[] = {{"largest", largest, METH_O, NULL}, {"sums", sums, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_stft", NULL, -1, methods};
PyMODINIT_FUNC PyInit__stft(void) { return create_module(&definition); }
