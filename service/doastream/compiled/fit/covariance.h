/* estimation/auto/covariance.py: what a model predicts. A stack of steering vectors holds one in each row. */
#pragma once
#include "../lanes.h"

#define EACH(index, count) for (int index = 0; index < (int)(count); index++)

/* The rows of the table in priors.py, and the order of the numbers in compiled.py. */
enum { AZIMUTH, ELEVATION, HEIGHT, POWER, CORRELATION, SPREAD, SCATTER, PHASE, GAIN, RECEIVERS, COUPLING, NOISE, LEVELS,
       DECLARED, RING1, RING2, RING3, ISOTROPIC, FALLING, DECAY, REFERENCE, SAMPLING };
enum { ODDS, FEWEST, WHITE, STRIDE, NARROW, WIDE_ODDS, FAINTER_ODDS, FAINTER_DB, INDEPENDENT, OVERSTATED, RESONANT, SETTLED, RESUMED,
       MOST_STEPS, USUAL, SETTINGS = USUAL + SAMPLING + 1 };
enum { LINE, LEVEL, SOLID };
#define AT(term) f->layout[2 * (term)]
#define COUNT(term) f->layout[2 * (term) + 1]
#define EACH_SCALED(row) EACH(row, SAMPLING) if (COUNT(row) && f->priors[3 * row + 2])

typedef struct { double typical, mean, cost; } Average;

typedef struct {
    double *x, *share, *misfit, *scale;
    double *by;     /* how each node's azimuth moves with its source's, then with the log of its spread */
    cplx *steered;  /* the steering vectors, then their derivatives by azimuth and by elevation */
    cplx *turned;   /* F, turned and in the sample's eigenbasis */
    cplx *noise;    /* W in that basis */
    cplx *mix, *B, *F, *gains, *response, *W, *falling, *turn, *signal_rows, *root, *inverse_root, *Z;
} Point;

typedef struct {
    int M, K, Q, r, p, angles, shape, rank, counted, resumed, powers_unknown, leading, entry_count;
    const int *layout, *entries; /* each entry of the noise support is a row, a column, and 1 for an imaginary part */
    const double *settings, *priors, *low, *high, *flat, *logarithms, *phases, *arc, *lags, *values, *loading;
    const double *centre, *earlier; /* the mean and the precision from earlier windows; NULL if there are none */
    const cplx *coupling, *fields, *rows;
    const cplx *spline;    /* model/tabulated.py's, if there is a response table */
    const double *heights; /* its elevations */
    int height_count, spline_steps, side;
    PyObject *steer;
    double margin, odds, snapshots, stated, *variances, *weights, *part, *exposure, *leverage, *share;
    double *precision, *gradient, *step, *C, *held, *J, *seen, *reals;
    cplx *work;
    Average sampling, scatter;
    Point points[2];
} Fit;

static inline double inner(const double *a, const double *b, int n) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    EACH(k, n) sum += a[k] * b[k];
    return sum;
}

/* out = A B, A B^T or A B^H, as `form` is "N", "T" or "C". A is (m, M) and B is (M, M). */
static inline void product(int M, int m, const cplx *A, const cplx *B, char *form, cplx *out) {
    cplx one = 1, zero = 0;
    if (m * M * M > 400) return zgemm(form, "N", &M, &m, &M, &one, (cplx *)B, &M, (cplx *)A, &M, &zero, out, &M);
    EACH(i, m) EACH(j, M) {
        cplx sum = 0;
        EACH(k, M) sum += A[i * M + k] * (*form == 'N' ? B[k * M + j] : *form == 'T' ? B[j * M + k] : conj(B[j * M + k]));
        out[i * M + j] = sum;
    }
}

/* A family's part of compiled.py's description. */
static void read_family(Fit *f, Borrowed *all, PyObject *family) {
    PyObject *phases, *spline, *heights, *coupling;
    all->failed |= !PyArg_ParseTuple(family, "iidOO(OOiii)O", &f->M, &f->shape, &f->margin, &phases, &f->steer, &spline, &heights, &f->height_count,
                                     &f->spline_steps, &f->side, &coupling);
    if (all->failed) return;
    size_t M = f->M;
    f->phases = phases == Py_None ? NULL : READ(all, phases, double, 3 * M), f->coupling = READ(all, coupling, cplx, 4 * M * M);
    if (spline == Py_None) return;
    f->spline = READ(all, spline, cplx, (f->height_count + 1) * (f->spline_steps + 3) * 4 * M);
    f->heights = READ(all, heights, double, f->height_count);
}

/* `steer` takes the nodes' coordinates as bytes, and returns the three stacks. */
static int steer_through_python(Fit *f, const double *nodes, int count, cplx *out) {
    if (PyErr_Occurred()) return 0;
    PyObject *given = PyBytes_FromStringAndSize((const char *)nodes, 2 * count * sizeof(double));
    PyObject *found = given ? PyObject_CallFunctionObjArgs(f->steer, given, NULL) : NULL;
    Borrowed one = {.failed = !found};
    const cplx *steered = READ(&one, found, cplx, 3 * count * f->M);
    if (steered) memcpy(out, steered, 3 * count * f->M * sizeof(cplx));
    give_back(&one), Py_XDECREF(given), Py_XDECREF(found);
    return steered != NULL;
}

/* model/tabulated.py: multiplies an ideal wavefront and its two derivatives by the table's departure from it. */
static void depart(Fit *f, double t, double elevation, cplx *A, cplx *D, cplx *H) {
    int M = f->M, piece = 0;
    double sense = elevation * f->side < 0 ? -1 : 1, per_radian = f->spline_steps / (2 * M_PI);
    while (piece < f->height_count && f->heights[piece] <= sense * elevation) piece++;
    double up = sense * elevation - f->heights[piece ? piece - 1 : 0], step = floor(t * per_radian), u = t * per_radian - step, v = 1 - u;
    double bells[] = {v * v * v, 4 + 3 * u * u * (u - 2), 4 + 3 * v * v * (v - 2), u * u * u};
    double slopes[] = {-3 * v * v, 3 * u * (3 * u - 4), -3 * v * (3 * v - 4), 3 * u * u};
    step = isfinite(step) ? step - f->spline_steps * floor(step / f->spline_steps) : 0;
    const cplx *patch = f->spline + (piece * (f->spline_steps + 3) + (size_t)clip(step, 0, f->spline_steps - 1)) * 4 * M;
    EACH(i, M) {
        cplx value = 0, turn = 0, rise = 0;
        EACH(k, 4) {
            const cplx *c = patch + 4 * k * M + i, node = (c[0] + up * (c[M] + up * (c[2 * M] + up * c[3 * M]))) / 6;
            value += bells[k] * node, turn += slopes[k] * per_radian * node;
            rise += bells[k] * sense / 6 * (c[M] + up * (2 * c[2 * M] + 3 * up * c[3 * M]));
        }
        D[i] = D[i] * value + A[i] * turn, H[i] = H[i] * value + A[i] * rise, A[i] *= value;
    }
}

/* One steering vector, and its derivatives by t and by h. */
static void plane_wave(Fit *f, double t, double elevation, cplx *A, cplx *D, cplx *H) {
    double c = cos(t), s = sin(t), reach = cos(elevation), up = sin(elevation);
    EACH(i, f->M) {
        const double *k = f->phases + 3 * i;
        double along = k[0] * c + k[1] * s, phase = f->shape == LINE ? k[0] * t : along * reach + k[2] * up;
        A[i] = cos(phase) + I * sin(phase);
        D[i] = I * A[i] * (f->shape == LINE ? k[0] : (k[1] * c - k[0] * s) * reach);
        H[i] = f->shape == LINE ? 0 : I * A[i] * (k[2] * reach - along * up);
    }
    if (f->spline) depart(f, t, elevation, A, D, H);
    if (f->shape == LEVEL) EACH(i, f->M) H[i] /= up;
}

/* manifold.py's `steer`. `nodes` holds every t, then every h. */
static int steer_nodes(Fit *f, const double *nodes, int count, cplx *steered) {
    if (!f->phases) return !count || steer_through_python(f, nodes, count, steered);
    cplx unused[2 * f->M];
    EACH(n, count) {
        double h = nodes[count + n], elevation = f->shape == LEVEL ? fmax(acos(1 - h), 1e-6) : h;
        cplx *A = steered + n * f->M, *D = A + count * f->M, *H = D + count * f->M;
        plane_wave(f, nodes[n], elevation, A, D, H);
        if (f->spline && f->shape == LEVEL && elevation < f->margin) plane_wave(f, nodes[n], f->margin, unused, unused + f->M, H);
    }
    return 1;
}

static int steer(Fit *f, Point *at) {
    int K = f->K, Q = f->Q, count = K * Q;
    double nodes[2 * count + 1];
    EACH(k, K) EACH(q, Q) {
        double t = at->x[k], offset = COUNT(SPREAD) ? exp(at->x[AT(SPREAD) + k] / 2) * f->arc[q] : 0;
        double *by = at->by + k * Q + q;
        nodes[k * Q + q] = t + offset, nodes[count + k * Q + q] = f->angles > K ? at->x[K + k] : 0;
        by[0] = 1, by[count] = offset / 2;
        if (f->shape != LINE || !COUNT(SPREAD)) continue;
        double centre = acos(clip(t, -0.9999, 0.9999));
        nodes[k * Q + q] = cos(centre + offset) + t - cos(centre);
        by[0] = sin(centre + offset) / sin(centre), by[count] *= -sin(centre + offset);
    }
    return steer_nodes(f, nodes, count, at->steered);
}

/* By Gauss and Jordan, with partial pivoting. A is overwritten. */
static int inverse(int M, cplx *A, cplx *out) {
    EACH(i, M) EACH(j, M) out[i * M + j] = i == j;
    EACH(k, M) {
        int pivot = k;
        for (int i = k; i < M; i++) pivot = norm2(A[i * M + k]) > norm2(A[pivot * M + k]) ? i : pivot;
        if (!(norm2(A[pivot * M + k]) > 0)) return 0;
        cplx scale = 1 / A[pivot * M + k];
        EACH(j, M) {
            cplx a = A[pivot * M + j] * scale, b = out[pivot * M + j] * scale;
            A[pivot * M + j] = A[k * M + j], out[pivot * M + j] = out[k * M + j], A[k * M + j] = a, out[k * M + j] = b;
        }
        EACH(i, M) {
            cplx factor = A[i * M + k];
            if (i != k) EACH(j, M) A[i * M + j] -= factor * A[k * M + j], out[i * M + j] -= factor * out[k * M + j];
        }
    }
    return 1;
}

/* Inverts a symmetric matrix in place, and returns half its log determinant; NaN if it is not positive. */
HOT double invert(int p, double *C) {
    int failed = 0;
    double half = 0, row[p];
    if (p > 48) { /* below that, LAPACK's calls cost more than Gauss and Jordan's extra work */
        dpotrf("L", &p, C, &p, &failed);
        EACH(k, p) half += log(C[k * p + k]);
        if (!failed) dpotri("L", &p, C, &p, &failed);
    }
    EACH(k, p) EACH(l, k) C[k * p + l] = C[l * p + k];
    if (p <= 48) EACH(k, p) {
        double pivot = C[k * p + k];
        if (!(pivot > 0)) return NAN;
        C[k * p + k] = 1, half += log(pivot) / 2;
        EACH(l, p) row[l] = C[k * p + l] * (1 / pivot);
        EACH(i, p) {
            double factor = C[i * p + k];
            EACH(l, p) C[i * p + l] -= factor * row[l];
            C[i * p + k] = -factor * row[k];
        }
        memcpy(C + k * p, row, sizeof row);
    }
    return failed ? NAN : half;
}

/* The response, B and F, from steering vectors that are already there. */
static int respond(Fit *f, Point *at) {
    int M = f->M, K = f->K, Q = f->Q, pair = 0;
    const double *x = at->x;
    EACH(k, M * M) f->work[k] = at->response[k] = k % (M + 1) == 0;
    EACH(c, COUNT(COUPLING)) EACH(k, M * M) f->work[k] += x[AT(COUPLING) + c] * f->coupling[c * M * M + k];
    if (COUNT(COUPLING) && !inverse(M, f->work, at->response)) return 0;
    if (inner((double *)at->response, (double *)at->response, 2 * M * M) > M * f->settings[RESONANT]) return 0;
    EACH(i, M) {
        double gain = (COUNT(GAIN) ? x[AT(GAIN) + i] : 0) + (COUNT(RECEIVERS) ? x[AT(RECEIVERS) + i] : 0);
        at->gains[i] = cexp(gain + I * (K ? x[AT(PHASE) + i] : 0));
        EACH(j, M) at->response[i * M + j] *= at->gains[i];
    }
    if (K) product(M, K * Q, at->steered, at->response, "T", at->B);
    memset(at->F, 0, K * Q * M * sizeof(cplx));
    EACH(k, K) {
        EACH(q, Q) EACH(i, M) at->B[(k * Q + q) * M + i] *= sqrt(f->arc[Q + q]);
        EACH(l, k + 1) {
            cplx mix = l == k;
            if (l < k && COUNT(CORRELATION)) mix = x[AT(CORRELATION) + pair] + I * x[AT(CORRELATION) + pair + 1], pair += 2;
            at->mix[k * K + l] = mix *= exp(x[AT(POWER) + l] / 2);
            if (mix) EACH(n, Q * M) at->F[l * Q * M + n] += mix * at->B[k * Q * M + n];
        }
    }
    return 1;
}

static int covariance(Fit *f, Point *at) {
    int M = f->M, first_entry = AT(NOISE) + 1 + COUNT(LEVELS), first_field = first_entry + f->entry_count;
    const double *x = at->x;
    double mean = 0;
    cplx *W = at->W, *half = f->work;
    if (!steer(f, at) || !respond(f, at)) return 0;
    EACH(k, M * M) W[k] = k % (M + 1) == 0;
    EACH(i, COUNT(LEVELS)) mean += x[AT(LEVELS) + i] / M;
    EACH(i, COUNT(LEVELS)) W[i * M + i] += x[AT(LEVELS) + i] - mean;
    EACH(e, f->entry_count) {
        const int *entry = f->entries + 3 * e;
        cplx value = entry[2] ? I * x[first_entry + e] : x[first_entry + e];
        W[entry[0] * M + entry[1]] += value, W[entry[1] * M + entry[0]] += conj(value);
    }
    EACH(n, COUNT(ISOTROPIC) + COUNT(REFERENCE)) EACH(k, M * M) W[k] += x[first_field + n] * f->fields[n * M * M + k];
    if (COUNT(FALLING)) EACH(k, M * M) {
        at->falling[k] = cexp(log(x[AT(DECAY)]) * f->lags[k] + I * x[AT(DECAY) + 1] * f->lags[M * M + k]) - (k % (M + 1) == 0);
        W[k] += x[AT(FALLING)] * at->falling[k];
    }
    EACH(i, M) at->scale[i] = exp(x[AT(NOISE)] / 2 + (COUNT(RECEIVERS) ? x[AT(RECEIVERS) + i] : 0));
    EACH(i, M) EACH(j, M) W[i * M + j] *= at->scale[i] * at->scale[j];
    product(M, M, f->rows, W, "N", half);
    EACH(i, M) EACH(j, M) half[i * M + j] += f->rows[i * M + j] * f->loading[j];
    product(M, M, half, f->rows, "C", at->noise);
    return 1;
}
