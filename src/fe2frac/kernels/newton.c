/* Minimise the energy of many RVEs, W at a time: projected Newton with a backtracking line search,
 * and a diagonal shift where the matrix is indefinite. A lane that finishes takes the next point.
 *
 * The last Newton step is never assembled. Condensing it into the answer makes the stress accurate
 * to the square of the tolerance, so a well predicted point costs one factorisation. */
#include "lanes.h"

#include "api.h"
#include "workspace.h"

#if REDUCED
#include "modes.h"
#else
#include "mesh.h"
#endif

#if KRYLOV
#include "krylov.h"
#elif SINGLE
#include "frontal.h"
#else
#include "cholesky.h"
#endif

#include "descent.h"
#if SINGLE
#include "window.h"
#endif

/* The fields of materials.interface.response_type that follow the law's. */
enum { DISSIPATION = LAW_SIZE, MAX_DAMAGE, DEFECT, STATUS, COST };

#define NEARBY 3e-4    /* a tangent serves while z stays this close, relative to the strain */
#define CHEAP_COST 0.1 /* of a residual, in units of one Newton iteration */

void assemble_undeformed(const Problem *p, void *buffer, double *blocks) {
  Work w = {0};
  carve(p, &w, buffer);
  FOR(i, NZ) w.z[i] = splat(i < DD && i % (DIM + 1) == 0);
  FOR(i, p->size) w.x[i] = w.lower[i] = ZERO;
  assemble(p, &w, 1);
  FOR(i, p->blocks * BLOCK) blocks[i] = w.matrix[i][0];
}

/* ---- One point's row of the state table, and its lane ---- */

typedef struct {
  const double *z;
  double *last, *anchor, *response, *x;
  const double *committed;
  float *sensitivity;
} Row;

static Row row_of(const Points *pts, long k) {
  char *row = pts->trial + pts->index[k] * pts->stride;
  return (Row){pts->z + k * NZ, (double *)(row + pts->last), (double *)(row + pts->anchor),
               (double *)(row + pts->response), (double *)(row + pts->unknowns),
               (const double *)(pts->committed + pts->index[k] * pts->stride + pts->unknowns),
               pts->sensitivity < 0 ? 0 : (float *)(row + pts->sensitivity)};
}

/* First guesses, tried in turn until one inverts no cell. The last cannot, if det F > 0. */
enum { PREDICTED, UNCHANGED, AFFINE };

static void load(const Problem *p, const Options *o, Work *w, int l, Row r, int guess) {
  double change[NZ], strain = 0;
  FOR(m, DD) strain += fabs(r.z[m] - (m % (DIM + 1) == 0));
  if (strain < 1e-14) guess = AFFINE; /* all kinks meet at F = I, so do not search for it */
  FOR(m, NZ) w->z[m][l] = r.z[m], change[m] = r.z[m] - r.last[m];
  FOR(i, p->size) {
    double x = r.x[i];
    if (guess == PREDICTED && r.sensitivity && !(o->frozen >> p->kind[i] & 1))
      UNROLL(m, NZ) x -= r.sensitivity[i * NZ + m] * change[m];
    if (guess == AFFINE && p->kind[i] == FLUCTUATION) x = 0;
    if (CRACKS) w->lower[i][l] = r.committed[i];
    w->x[i][l] = bounded(p, i) ? fmin(fmax(x, r.committed[i]), 1) : x;
  }
}

static void store(const Problem *p, const Work *w, int l, Row r) {
  double peak = 0;
  FOR(i, p->size) {
    r.x[i] = w->x[i][l];
    if (bounded(p, i) && r.x[i] > peak) peak = r.x[i];
  }
  FOR(m, NZ) r.last[m] = r.z[m];
  FOR(i, TANGENT) r.response[i] = w->mean[i][l];
  r.response[DISSIPATION] = w->surface[l];
  if (BOUNDED) r.response[MAX_DAMAGE] = peak;
}

/* ---- Points that have hardly moved: one residual, and the old tangent ---- */

static int nearby(Row r) {
  double moved = 0, strain = 0;
  FOR(m, DD) {
    strain += pow(r.z[m] - (m % (DIM + 1) == 0), 2);
    moved += pow(r.z[m] - r.anchor[m], 2);
  }
  return r.sensitivity && moved < NEARBY * NEARBY * strain && fabs(r.z[DD] - r.anchor[DD]) < NEARBY;
}

static void check_predictions(const Problem *p, const Options *o, const Points *pts, Work *w,
                              const long *batch, int count) {
  FOR(l, W) load(p, o, w, l, row_of(pts, batch[l < count ? l : 0]), PREDICTED);
  assemble(p, w, 0);
  vec square = ZERO;
  FOR(i, p->size) if (p->kind[i] != HELD) {
    vec step = gradient_step(p, w, i);
    square += step * step * p->diagonal[i];
    w->residual[i] = step * p->diagonal[i];
  }
  /* The diagonal overrates the stiffness of smooth errors, hence the margin. */
  mask good = finite_lanes(w->potential) & (mask)(square <= energy_scale(p, w, o->tolerance / 30));
  FOR(l, count) {
    Row r = row_of(pts, batch[l]);
    r.response[COST] += CHEAP_COST;
    if (!good[l]) continue;
    store(p, w, l, r);
    FOR(i, p->size) UNROLL(m, NZ) r.response[FLUX + m] -= r.sensitivity[i * NZ + m] * w->residual[i][l];
    r.response[DEFECT] = 0, r.response[STATUS] = CONVERGED;
  }
}

/* ---- Newton's method ---- */

/* Take the last step, condense it and the unknowns into the answer, and store the lanes. */
static void finish(const Problem *p, const Options *o, const Points *pts, Work *w, Lane *lane,
                   mask done) {
  vec flux[NZ] = {0}, schur[NZ][NZ] = {0}, surface = ZERO;
  if (o->tangent) {
    if (ITERATIVE) FOR(l, W) if (done[l]) {
      const float *old = row_of(pts, lane[l].point).sensitivity;
      FOR(i, p->size * NZ) w->sensitivity[i][l] = old ? old[i] : 0;
    }
    const vec *left = solve_sensitivity(p, o, w, done), *X = w->sensitivity;
    FOR(i, p->size) UNROLL(m, NZ) UNROLL(n, NZ) if (n <= m) {
      schur[m][n] += w->coupling[i * NZ + m] * X[i * NZ + n];
      if (ITERATIVE) schur[m][n] += X[i * NZ + m] * left[i * NZ + n];
    }
  }
  FOR(i, p->size) {
    vec next = pick(done, project(p, w, i, w->x[i] - w->step[i]), w->x[i]);
    UNROLL(m, NZ) flux[m] += w->coupling[i * NZ + m] * (next - w->x[i]);
    w->x[i] = next;
  }
  if (CRACKS) FOR(b, p->blocks) {
    const long i = p->block_row[b] * NB + NB - 1, j = p->block_column[b] * NB + NB - 1;
    surface += p->crack[b] * (i == j ? 0.5 : 1) * w->x[i] * w->x[j];
  }
  const vec strict = energy_scale(p, w, o->tolerance), stall = stall_scale(p, o, w);
  FOR(l, W) if (done[l]) {
    Row r = row_of(pts, lane[l].point);
    const double decrement = lane[l].decrement;
    store(p, w, l, r);
    r.response[ENERGY] += w->surface[l] - surface[l] - decrement / 2;
    r.response[DISSIPATION] = surface[l];
    FOR(m, NZ) r.response[FLUX + m] += flux[m][l];
    r.response[DEFECT] = decrement;
    r.response[STATUS] = decrement <= (lane[l].stalls ? stall : strict)[l] ? CONVERGED : PENDING;
    if (w->unsolved[l]) r.response[STATUS] = FAILED;
    const int exact = o->tangent && !o->frozen && !w->shift[l] && !w->repaired && !w->unsolved[l];
    FOR(m, NZ) r.anchor[m] = exact ? r.z[m] : 0;
    if (o->tangent) {
      FOR(m, NZ) FOR(n, NZ)
        r.response[TANGENT + m * NZ + n] = w->mean[TANGENT + m * NZ + n][l] - (n <= m ? schur[m][n] : schur[n][m])[l];
      if (r.sensitivity) FOR(i, p->size * NZ) r.sensitivity[i] = w->sensitivity[i][l];
    }
    lane[l].point = -1;
  }
}

/* Decide what a lane does after a linear solve. Returns whether it has its answer. */
static int judge(const Problem *p, const Options *o, Work *w, Lane *lane, int l) {
  const double decrement = lane->decrement;
  const int small = decrement <= energy_scale(p, w, o->tolerance)[l];
  if (lane->alternating) {
    lane->sweeps++;
    lane->calm = small ? lane->calm + 1 : 0;
    lane->alternating = lane->calm < 2;
    return 0;
  }
  /* A shift would spoil the tangent, so it may stay only if the solution itself is unstable. */
  if (small && w->shift[l] && !lane->unshifted++) {
    w->shift[l] = 0;
    return 0;
  }
  const int damped = w->shift[l] > 10 * lane->shift_needed;
  if (small) return !damped;
  /* A minimum can sit on a kink. A cell that is pressed flat also stops descent, out of balance. */
  if (lane->stalls >= 4) return !(damped && lane->walled) && decrement <= stall_scale(p, o, w)[l];
  return !w->shift[l] && !w->repaired && !lane->stalls && decrement <= energy_scale(p, w, o->accept)[l];
}

static int solved(Row r) {
  return r.response[STATUS] == CONVERGED && !memcmp(r.z, r.last, NZ * sizeof(double));
}

static void give_up(const Points *pts, Lane *lane) {
  row_of(pts, lane->point).response[STATUS] = FAILED;
  lane->point = -1;
}

static void iterate(const Problem *p, const Options *o, const Points *pts, Work *w, Lane *lane) {
  mask frozen, active, done = {0}, searching = {0};
#if SINGLE
  if (!lane->iteration && !lane->alternating) assemble(p, w, 0), relax_window(p, o, w);
#endif
  assemble(p, w, 1);
  FOR(l, W) {
    Lane *a = lane + l;
    frozen[l] = o->frozen | 1 << HELD;
    if (a->alternating) frozen[l] |= 1 << (a->sweeps % 2 ? FLUCTUATION : DAMAGE);
    active[l] = -(a->point >= 0 && !a->waiting && isfinite(w->potential[l]));
  }
  vec decrement;
  w->unsolved = (mask){0};
  const mask indefinite = find_step(p, o, w, frozen, active, &decrement);

  int busy = 0;
  FOR(l, W) if (lane[l].point >= 0) {
    Lane *a = lane + l;
    Row r = row_of(pts, a->point);
    if (!a->waiting) r.response[COST] += 1;
    if (a->waiting) {
      done[l] = -1;
    } else if (a->iteration++ >= o->iterations || w->unsolved[l]) {
      give_up(pts, a);
    } else if (!active[l]) {
      if (++a->guess > AFFINE) give_up(pts, a);
      else load(p, o, w, l, r, a->guess);
    } else if (indefinite[l] || !isfinite(decrement[l])) {
      raise_shift(w, a, l);
      if (w->shift[l] > 1e8) give_up(pts, a);
    } else {
      a->decrement = decrement[l];
      a->waiting = judge(p, o, w, a, l);
      done[l] = -a->waiting, searching[l] = ~done[l];
    }
    busy |= a->point >= 0 && !a->waiting;
  }
  /* Iterative sensitivities cost more than a Newton step, so those lanes wait for each other. */
  if (any(done) && !(ITERATIVE && o->tangent && busy)) finish(p, o, pts, w, lane, done);
  line_search(p, o, w, lane, searching);
}

void solve_points(const Problem *p, const Options *o, const Points *pts, void *buffer) {
  Work work = {0}, *w = &work;
  Lane lane[W];
  long batch[W];
  int count = 0;
  carve(p, w, buffer);
  FOR(i, p->size) w->x[i] = w->lower[i] = w->step[i] = ZERO;
  FOR(k, pts->count) {
    Row r = row_of(pts, k);
    r.response[COST] = 0;
    if (!o->frozen && !solved(r) && nearby(r)) batch[count++] = k;
    if (count == W || (count && k == pts->count - 1)) check_predictions(p, o, pts, w, batch, count), count = 0;
  }

  FOR(l, W) lane[l] = (Lane){.point = -1};
  for (long next = 0;;) {
    int busy = 0;
    FOR(l, W) busy |= lane[l].point >= 0;
    const int refill = !(ITERATIVE && o->tangent && busy);
    FOR(l, W) if (lane[l].point < 0) {
      while (next < pts->count && solved(row_of(pts, next))) next++;
      w->shift[l] = 0;
      if (refill && next < pts->count) {
        lane[l] = (Lane){.point = next, .alternating = CRACKS && o->alternate && !o->frozen};
        load(p, o, w, l, row_of(pts, next++), PREDICTED);
        busy = 1;
      }
    }
    if (!busy) return;
    iterate(p, o, pts, w, lane);
  }
}
