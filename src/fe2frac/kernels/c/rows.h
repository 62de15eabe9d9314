/* One point's row in a table of states. */
#pragma once

#include "lanes.h"

typedef struct {
  const double *z;
  double *last, *anchor, *response, *x, *history;
  const double *committed, *springs;
  float *sensitivity;
} Row;

INLINE Row row_of(const Points *points, long k) {
  char *row = points->trial + points->index[k] * points->stride;
  char *committed = points->committed + points->index[k] * points->committed_stride;
  return (Row){.z = points->z + k * NZ,
               .last = (double *)(row + points->last),
               .anchor = (double *)(row + points->anchor),
               .response = (double *)(row + points->response),
               .x = (double *)(row + points->unknowns),
               .history = points->history < 0 ? 0 : (double *)(committed + points->history),
               .springs = points->springs < 0 ? 0 : (const double *)(row + points->springs),
               .committed = (const double *)(committed + points->unknowns),
               .sensitivity = points->sensitivity < 0 ? 0 : (float *)(row + points->sensitivity)};
}

/* Whether z is within `share` of another: of its strain, and of what the phase field leaves. */
INLINE int within(const double *z, const double *other, double share) {
  double moved = 0, strain = 0;
  FOR(m, S) {
    strain += (z[m] - identity(m)) * (z[m] - identity(m));
    moved += (z[m] - other[m]) * (z[m] - other[m]);
  }
  return moved < share * share * strain && fabs(z[S] - other[S]) <= share * (1 - z[S]);
}

/* Move an answer from r.last to r.z, taking its energy as quadratic. */
INLINE void extrapolate(Row r, double *answer) {
  double change[NZ], curvature = 0, moved = 0, strain = 1e-300, along = 0;
  FOR(m, NZ) change[m] = r.z[m] - r.last[m];
  FOR(m, NZ) {
    double more = 0;
    FOR(n, NZ) more += answer[TANGENT + m * NZ + n] * change[n];
    answer[ENERGY] += change[m] * (answer[FLUX + m] + more / 2);
    answer[FLUX + m] += more;
    curvature += change[m] * more;
  }
  FOR(m, S) {
    const double own = r.last[m] - identity(m);
    moved += change[m] * change[m], strain += own * own, along += change[m] * own;
  }
  answer[NORMAL_STRESS] *= 1 + along / strain, answer[NORMAL_STRAIN] *= 1 + along / strain;
  answer[UNCERTAINTY] += fabs(curvature) * sqrt(moved / strain);
}

INLINE int solved(Row r) {
  return r.response[STATUS] == CONVERGED && !memcmp(r.z, r.last, NZ * sizeof(double));
}
