/* The Gauss-Newton steps of estimation/auto/calibration.py, with the same names. Matrices are row-major. */
#include "fit/scales.h"

enum { OF_PHASE, OF_GAIN, OF_COUPLING, OF_HEIGHT, OF_SCATTER, VARIANCES };

typedef struct {
    Fit *f; /* only its family's part */
    int J, P, most_steps;
    double tails, settled, held, stride, angle_stride, end, lowest, highest, cost;
    const double *priors, *scales, *dimensions, *sampling, *wavenumbers, *shares;
    const cplx *projectors, *couplings;
    double *x, *directions, *typical, *means, *gram, *informations, *pulls;
    double *weights, *leverage, *pull, *own, *moves, *follows, *C, *step, *gradient, *heights;
    cplx *work;
} Calibration;

static int term_of(Calibration *c, int k) { return k < c->f->M ? OF_PHASE : k < 2 * c->f->M ? OF_GAIN : OF_COUPLING; }

/* One scene's Gram matrix. `columns` holds one in each row: the wavefront, then its derivatives. */
static int linearise(Calibration *c, int j) {
    Fit *f = c->f;
    int M = f->M, n = 3 + c->P, coupled = c->P - 2 * M, width = 2 * M;
    cplx *columns = c->work, *rows = columns + n * M, *mixing = rows + n * M, *Z = mixing + M * M, *by_coupling = columns + (3 + 2 * M) * M;
    const cplx *couplings = c->couplings + j * 4 * M * M;
    double t = c->directions[2 * j], h = c->directions[2 * j + 1], scale = c->wavenumbers[j], length = 0, one = 1, zero = 0;
    double elevation = f->shape == LEVEL ? acos(1 - h) : h;
    steer_nodes(f, c->directions + 2 * j, 1, columns);
    if (scale != 1) EACH(i, M) {
        const double *k = f->phases + 3 * i;
        double phase = f->shape == LINE ? k[0] * t : (k[0] * cos(t) + k[1] * sin(t)) * cos(elevation) + k[2] * sin(elevation);
        EACH(row, 3) columns[row * M + i] *= cexp(I * phase * (scale - 1)) * (row ? scale : 1);
    }
    if (coupled) {
        EACH(k, M * M) Z[k] = k % (M + 1) == 0;
        EACH(l, coupled) EACH(k, M * M) Z[k] += c->x[2 * M + l] * couplings[l * M * M + k];
        if (!inverse(M, Z, mixing)) return 0;
        product(M, 3, memcpy(rows, columns, 3 * M * sizeof(cplx)), mixing, "T", columns);
        EACH(l, coupled) product(M, 1, columns, couplings + l * M * M, "T", rows + l * M);
        product(M, coupled, rows, mixing, "T", by_coupling);
    }
    memset(columns + 3 * M, 0, 2 * M * M * sizeof(cplx));
    EACH(i, M) {
        cplx gain = cexp(c->x[M + i] + I * c->x[i]) * c->scales[j * M + i];
        EACH(row, 3) columns[row * M + i] *= gain;
        EACH(l, coupled) by_coupling[l * M + i] *= -gain;
        columns[(3 + i) * M + i] = I * columns[i], columns[(3 + M + i) * M + i] = columns[i], length += norm2(columns[i]);
    }
    for (int row = 1; row < n; row++) {
        double along = inner((double *)columns, (double *)(columns + row * M), width) / length;
        EACH(i, M) columns[row * M + i] -= along * columns[i];
    }
    product(M, n, columns, c->projectors + j * M * M, "T", rows), one /= length;
    dgemm("T", "N", &n, &n, &width, &one, (double *)rows, &width, (double *)rows, &width, &zero, c->gram + j * n * n, &n);
    return 1;
}

/* Leaves each direction's pull, covariance, step and how it follows the array; and the other two results where they are wanted. */
HOT void eliminate(Calibration *c, const double *variances, int held, double *informations, double *pulls) {
    int P = c->P, n = 3 + P;
    EACH(j, c->J) {
        const double *gram = c->gram + j * n * n, *by_t = gram + n + 3, *by_h = by_t + n;
        double w = 2 * c->weights[j] / (c->sampling[j] + variances[OF_SCATTER] / c->f->M), h = c->directions[2 * j + 1];
        double *pull = c->pull + 2 * j, *own = c->own + 2 * j, *move = c->moves + 2 * j, *follows = c->follows + 2 * j * P;
        double tt = w * gram[n + 1] + 0.1, th = w * gram[n + 2], hh = w * gram[2 * n + 2] + 0.1, share = w * c->shares[j];
        pull[0] = -w * gram[1], pull[1] = -w * gram[2];
        if (c->f->shape == LEVEL) {
            pull[1] -= h / variances[OF_HEIGHT];
            hh += 1 / variances[OF_HEIGHT] + c->held * (held && h <= 0 && pull[1] < 0);
        }
        double determinant = tt * hh - th * th, between = -th / determinant;
        own[0] = hh / determinant, own[1] = tt / determinant;
        move[0] = own[0] * pull[0] + between * pull[1], move[1] = between * pull[0] + own[1] * pull[1];
        EACH(k, P) follows[k] = w * (own[0] * by_t[k] + between * by_h[k]), follows[P + k] = w * (between * by_t[k] + own[1] * by_h[k]);
        if (pulls) EACH(k, P) pulls[j * P + k] = -share * (gram[3 + k] + move[0] * by_t[k] + move[1] * by_h[k]);
        if (informations) EACH(k, P) EACH(l, P)
            informations[(j * P + k) * P + l] = share * (gram[(3 + k) * n + 3 + l] - by_t[k] * follows[l] - by_h[k] * follows[P + l]);
    }
}

HOT void rescale_scenes(Calibration *c) {
    int n = 3 + c->P;
    double logs[GRID], costs[GRID], ones[GRID], scatters[GRID];
    variances(c->priors + 3 * OF_SCATTER, c->typical[OF_SCATTER], logs, costs);
    EACH(k, GRID) ones[k] = 1, scatters[k] = c->typical[OF_SCATTER] * factors[k] * factors[k];
    EACH(j, c->J)
        add_costs(c->shares[j] * c->weights[j] * c->gram[j * n * n] / c->sampling[j], 1 / (c->f->M * c->sampling[j]),
                  c->shares[j] * c->dimensions[j] * (1 - c->leverage[j]), GRID, ones, scatters, costs);
    Average found = average(GRID, logs, costs);
    c->typical[OF_SCATTER] = found.typical, c->means[OF_SCATTER] = found.mean;
    EACH(j, c->J) c->weights[j] = (c->tails + c->dimensions[j]) /
                                  (c->tails + c->gram[j * n * n] / (c->sampling[j] + found.typical / c->f->M) / (1 - c->leverage[j]));
}

static void renew(Calibration *c, int term, int count, const double *mean, const double *C, int stride) {
    Average found = term_variance(c->priors + 3 * term, c->typical[term], count, mean, C, stride);
    c->typical[term] = sqrt(c->typical[term] * found.typical), c->means[term] = found.mean;
}

/* Returns the gain that the step promises, and leaves the directions' steps in `moves`. */
static double step(Calibration *c, double *moves) {
    int J = c->J, P = c->P, M = c->f->M, n = 3 + P;
    double *C = c->C, gain = 0, mean[P > J ? P : J], row[P];
    EACH(j, J) if (!linearise(c, j)) return NAN;
    rescale_scenes(c), rescale_scenes(c), eliminate(c, c->typical, 1, c->informations, c->pulls);
    memset(C, 0, P * P * sizeof(double)), c->cost = 0;
    EACH(k, P) {
        double precision = C[k * P + k] = 1 / c->typical[term_of(c, k)];
        c->gradient[k] = -precision * c->x[k], c->cost += (precision * c->x[k] * c->x[k] - log(precision)) / 2;
        EACH(j, J) c->gradient[k] += c->pulls[j * P + k];
    }
    EACH(j, J) EACH(k, P * P) C[k] += c->informations[j * P * P + k];
    if (isnan(c->cost += invert(P, C))) return NAN;
    EACH(k, P) c->step[k] = inner(C + k * P, c->gradient, P), gain += c->gradient[k] * c->step[k] / 2;
    EACH(j, J) {
        double m = c->dimensions[j], variance = c->sampling[j] + c->typical[OF_SCATTER] / M;
        gain += c->shares[j] * inner(c->pull + 2 * j, c->moves + 2 * j, 2) / 2;
        EACH(k, 2) moves[2 * j + k] = c->moves[2 * j + k] - inner(c->follows + (2 * j + k) * P, c->step, P);
        c->leverage[j] = fmin((1 + inner(c->informations + j * P * P, C, P * P) / c->shares[j]) / (2 * m), 0.99);
        c->cost += c->shares[j] * ((c->tails + m) * log1p(c->gram[j * n * n] / variance / c->tails) + m * log(variance) - log(c->own[2 * j]) / 2);
    }
    if (c->f->shape == LEVEL) {
        eliminate(c, c->typical, 0, NULL, NULL);
        EACH(j, J) {
            mean[j] = fmax(c->directions[2 * j + 1] + moves[2 * j + 1], 0);
            EACH(k, P) row[k] = inner(C + k * P, c->follows + (2 * j + 1) * P, P);
            EACH(l, j + 1) c->heights[j * J + l] = c->heights[l * J + j] = inner(row, c->follows + (2 * l + 1) * P, P) + (l == j) * c->own[2 * j + 1];
        }
        renew(c, OF_HEIGHT, J, mean, c->heights, J);
    }
    EACH(k, P) mean[k] = c->x[k] + c->step[k];
    EACH(term, 2 + (P > 2 * M)) renew(c, term, term < 2 ? M : P - 2 * M, mean + term * M, C + term * M * (P + 1), P);
    return gain;
}

static void run(Calibration *c) {
    double moves[2 * c->J];
    EACH(j, c->J) c->weights[j] = 1;
    EACH(steps, c->most_steps) {
        double last = steps ? c->cost : INFINITY, gain = step(c, moves), longest = 1;
        if (isnan(gain)) c->cost = INFINITY;
        if (isnan(gain) || fmax(gain, fabs(last - c->cost) / 2) < c->settled) break;
        EACH(k, c->P) longest = fmax(longest, fabs(c->step[k]) / c->stride);
        EACH(k, 2 * c->J) longest = fmax(longest, fabs(moves[k]) / c->angle_stride);
        EACH(k, c->P) c->x[k] += c->step[k] / longest;
        EACH(k, 2 * c->J) c->directions[k] = clip(c->directions[k] + moves[k] / longest, k % 2 ? c->lowest : -c->end, k % 2 ? c->highest : c->end);
    }
    eliminate(c, c->typical, 1, NULL, c->pulls), eliminate(c, c->means, 0, c->informations, NULL);
}

static PyObject *calibrate(PyObject *self, PyObject *arguments) {
    Fit fit = {0};
    Calibration calibration = {&fit}, *c = &calibration;
    PyObject *family, *in[8], *out[7];
    if (!PyArg_ParseTuple(arguments, "Oii(iddddd)(ddd)(OOOOOOOO)(OOOOOOO)", &family, &c->J, &c->P, &c->most_steps, &c->tails, &c->settled,
                          &c->held, &c->stride, &c->angle_stride, &c->end, &c->lowest, &c->highest, in, in + 1, in + 2, in + 3, in + 4,
                          in + 5, in + 6, in + 7, out, out + 1, out + 2, out + 3, out + 4, out + 5, out + 6))
        return NULL;
    Borrowed all = {0};
    read_family(&fit, &all, family);
    size_t J = c->J, P = c->P, M = fit.M, n = 3 + P;
    c->priors = READ(&all, in[0], double, 3 * VARIANCES), c->shares = READ(&all, in[1], double, J);
    c->scales = READ(&all, in[2], double, J * M), c->projectors = READ(&all, in[3], cplx, J * M * M);
    c->dimensions = READ(&all, in[4], double, J), c->sampling = READ(&all, in[5], double, J);
    c->wavenumbers = READ(&all, in[6], double, J), c->couplings = READ(&all, in[7], cplx, J * 4 * M * M);
    c->x = WRITE(&all, out[0], double, P), c->directions = WRITE(&all, out[1], double, 2 * J);
    c->typical = WRITE(&all, out[2], double, VARIANCES), c->means = WRITE(&all, out[3], double, VARIANCES);
    c->gram = WRITE(&all, out[4], double, J * n * n), c->informations = WRITE(&all, out[5], double, J * P * P);
    c->pulls = WRITE(&all, out[6], double, J * P);
    Scratch scratch = {0};
    double **arrays[] = {&c->weights, &c->leverage, &c->pull, &c->own, &c->moves, &c->follows, &c->C, &c->step, &c->gradient, &c->heights};
    size_t sizes[] = {J, J, 2 * J, 2 * J, 2 * J, 2 * J * P, P * P, P, P, J * J};
    EACH(k, 10) *arrays[k] = take(&scratch, sizes[k], sizeof(double));
    c->work = take(&scratch, 2 * M * (n + M), sizeof(cplx));
    if (!all.failed && scratch.failed) PyErr_NoMemory();
    else if (!all.failed) {
        Py_BEGIN_ALLOW_THREADS run(c);
        Py_END_ALLOW_THREADS
    }
    release(&scratch), give_back(&all);
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(c->cost);
}

static PyMethodDef methods[] = {{"calibrate", calibrate, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_calibration", NULL, -1, methods};
PyMODINIT_FUNC PyInit__calibration(void) {
    prepare_grid();
    return create_module(&definition);
}
