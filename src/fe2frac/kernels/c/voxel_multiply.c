/* Products with the matrix of a voxel cell. See api.h. */
#include "voxels.h"

/* The lines that a node's later neighbours lie on, and the values of one element. */
enum { REACHED = DIM == 2 ? 2 : 5, VALUES = CORNERS * NB };

typedef struct {
  const void *matrix;
  const double *x;
  double *y;
} Job;

/* ---- A stencil ---- */

INLINE long line_reached(const Voxels *v, long i, long j, int line) {
  return DIM == 2 ? line_at(v, i + line, 0)
                  : line_at(v, i + (line + 1) / 3, j + (line + 1) % 3 - 1);
}

/* x and y are [REACHED][NB][padded], and their node k is at k + 1. */
INLINE void multiply_line(const Voxels *v, const floats *K, const float *x, float *y) {
  const long length = padded(v);
  for (int offset = FIRST_OFFSET; offset < OFFSETS; offset++) {
    const long other = (offset + 1) / 3 * NB * length + (offset + 1) % 3 - 1;
    for (long k = 1; k <= v->n[2]; k += CHUNK, K += BLOCK) {
      floats change[NB], here[NB] = {0}, there[NB] = {0};
      UNROLL(c, NB) {
        const float *own = x + c * length + k;
        change[c] = *(floats *)(own + other);
        if (offset) change[c] -= *(floats *)own;
      }
      __builtin_prefetch(K + 8 * BLOCK), __builtin_prefetch(K + 8 * BLOCK + BLOCK / 2);
      UNROLL(r, NB)
        UNROLL(c, NB) here[r] += K[r * NB + c] * change[c], there[c] += K[r * NB + c] * change[r];
      UNROLL(c, NB) *(floats *)(y + c * length + k) += here[c];
      /* A line's own neighbour goes into a spare line, since overlapping stores are slow. */
      float *far = y + other + (offset == 1) * REACHED * NB * length + k;
      UNROLL(c, NB)
        if (offset) *(floats *)(far + c * length) -= there[c];
    }
  }
}

/* A node's own entries are what its row sums to, less those that join it to others. */
INLINE void diagonal_line(const Voxels *v, const floats *K, float *y) {
  const long length = padded(v);
  for (int offset = FIRST_OFFSET; offset < OFFSETS; offset++) {
    const long other = (offset + 1) / 3 * NB * length + (offset + 1) % 3 - 1;
    for (long k = 1; k <= v->n[2]; k += CHUNK, K += BLOCK)
      UNROLL(c, NB) {
        float *own = y + c * length + k;
        *(floats *)own += offset ? -K[c * NB + c] : K[c * NB + c];
        if (offset) *(floats *)(own + other) -= K[c * NB + c];
      }
  }
}

static void multiply_plane(const Voxels *v, const void *argument, long i, void *scratch) {
  const Job *job = argument;
  const long n = v->n[2], length = padded(v), nodes = nodes_of(v), field = REACHED * NB * length;
  float *x = scratch, *y = x + field;
  memset(x, 0, field * sizeof(float));
  FOR(j, v->n[1]) {
    memset(y, 0, (field + NB * length) * sizeof(float));
    FOR(line, job->x ? REACHED : 0)
      FOR(c, NB) {
        const double *from = job->x + c * nodes + line_reached(v, i, j, line) * n;
        float *to = x + (line * NB + c) * length;
        FOR(k, n) to[k + 1] = from[k];
        to[0] = from[n - 1], to[n + 1] = from[0];
      }
    const floats *K = job->matrix;
    K += stencil_start(v, line_at(v, i, j), FIRST_OFFSET);
    if (job->x) {
      multiply_line(v, K, x, y);
    } else {
      diagonal_line(v, K, y);
    }
    FOR(line, REACHED + 1)
      FOR(c, NB) {
        double *to = job->y + c * nodes + line_reached(v, i, j, line % REACHED) * n;
        const float *from = y + (line * NB + c) * length;
        FOR(k, n) to[k] += from[k + 1];
        to[n - 1] += from[0], to[0] += from[n + 1];
      }
  }
}

void voxel_multiply(const Voxels *v, const float *stencil, const double *x, double *y) {
  each_plane(v, multiply_plane, &(Job){stencil, x, y}, 1);
}

void voxel_diagonal(const Voxels *v, const float *stencil, double *y) {
  each_plane(v, multiply_plane, &(Job){stencil, 0, y}, 1);
}

/* ---- One element matrix or vector for each phase ---- */

enum { PACKS = (VALUES + PACK - 1) / PACK, HALF = VALUES / 2 };

/* Where the lines around a line of voxels begin, for each unknown. An element's values are in the
 * order [further along the line][line][unknown]. */
INLINE void find_lines(const Voxels *v, long i, long j, long start[HALF]) {
  FOR(line, LINES)
    FOR(c, NB) start[line * NB + c] = c * nodes_of(v) + line_around(v, i, j, line) * v->n[2];
}

static void multiply_phases(const Voxels *v, const void *argument, long i, void *scratch) {
  const Job *job = argument;
  const long n = v->n[2];
  double (*x)[HALF] = scratch, (*y)[PACKS * PACK] = (void *)(x + n + 1);
  FOR(j, v->n[1]) {
    long start[HALF];
    find_lines(v, i, j, start);
    FOR(e, HALF) {
      FOR(k, n) x[k][e] = job->x[start[e] + k];
      x[n][e] = x[0][e];
    }
    const int *phase = v->phase + line_at(v, i, j) * n;
    FOR(k, n) {
      pack sum[PACKS] = {0};
      if (phase[k] >= 0) {
        const double *K = (const double *)job->matrix + phase[k] * VALUES * VALUES;
        const double *values = (const double *)x + k * HALF;
        FOR(e, VALUES)
          UNROLL(p, PACKS) sum[p] += values[e] * *(const loose *)(K + e * VALUES + p * PACK);
      }
      UNROLL(p, PACKS) *(loose *)(y[k] + p * PACK) = sum[p];
    }
    FOR(e, HALF) {
      double *to = job->y + start[e];
      to[0] += y[0][e] + y[n - 1][HALF + e];
      for (long k = 1; k < n; k++) to[k] += y[k][e] + y[k - 1][HALF + e];
    }
  }
}

/* The matrices are followed by PACK numbers, which may be read but are not used. */
void voxel_multiply_phases(const Voxels *v, const double *matrices, const double *x, double *y) {
  each_plane(v, multiply_phases, &(Job){matrices, x, y}, 1);
}

static void spread_plane(const Voxels *v, const void *argument, long i, void *scratch) {
  const Job *job = argument;
  const double (*vectors)[VALUES] = job->matrix;
  const long n = v->n[2];
  (void)scratch;
  FOR(j, v->n[1]) {
    long start[HALF];
    find_lines(v, i, j, start);
    const int *phase = v->phase + line_at(v, i, j) * n;
    /* What a voxel gives to a node and what the one before gives often cancel, so add them first.
     */
    FOR(k, n) {
      const int own = phase[k], before = phase[k ? k - 1 : n - 1];
      UNROLL(e, HALF)
        job->y[start[e] + k] +=
            (own < 0 ? 0 : vectors[own][e]) + (before < 0 ? 0 : vectors[before][HALF + e]);
    }
  }
}

void voxel_spread(const Voxels *v, const double *vectors, double *y) {
  each_plane(v, spread_plane, &(Job){vectors, 0, y}, 1);
}

void voxel_collect(const Voxels *v, const double *x, double *vectors) {
  const long n = v->n[2];
  FOR(line, v->n[0] * v->n[1]) {
    long start[HALF];
    find_lines(v, line / v->n[1], line % v->n[1], start);
    const int *phase = v->phase + line * n;
    for (long first = 0, last; first < n; first = last) {
      for (last = first + 1; last < n && phase[last] == phase[first];) last++;
      FOR(e, phase[first] < 0 ? 0 : HALF) {
        double inner = 0, *sum = vectors + phase[first] * VALUES + e;
        for (long k = first + 1; k < last; k++) inner += x[start[e] + k];
        sum[0] += inner + x[start[e] + first], sum[HALF] += inner + x[start[e] + last % n];
      }
    }
  }
}
