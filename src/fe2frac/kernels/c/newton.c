/* Minimise the energy of many RVEs, W at a time: projected Newton with a backtracking line search,
 * and a diagonal shift where the matrix is indefinite. A lane that finishes takes the next point.
 *
 * The last Newton step is never assembled. Condensing it into the answer makes the stress accurate
 * to the square of the tolerance, so a well predicted point costs one factorisation. */
#include "descent.h"
#include "linear.h"
#include "rows.h"

#define NEARBY     3e-4 /* a tangent serves while z stays this close, relative to the strain */
#define UNSEEN     0.2  /* the relative length up to which a step needs no line search */
#define CHEAP_COST 0.1  /* of a residual, in units of one Newton iteration */

void assemble_undeformed(const Problem *p, void *buffer, double *blocks) {
  Work w = {0};
  carve(p, &w, buffer);
  FOR(i, NZ) w.z[i] = splat(identity(i));
  FOR(i, p->size) w.x[i] = w.lower[i] = ZERO;
  assemble(p, &w, 1);
  FOR(i, p->blocks * BLOCK) blocks[i] = w.matrix[i][0];
}

/* ---- Between a point's row and its lane ---- */

/* First guesses, tried in turn until one inverts no element. The last cannot, if det F > 0. */
enum { PREDICTED, UNCHANGED, AFFINE };

static void load(const Problem *p, Work *w, int l, Row r, int guess) {
  double change[NZ], strain = 0;
  FOR(m, S) strain += fabs(r.z[m] - identity(m));
  if (strain < 1e-14 && !r.history) guess = AFFINE; /* all kinks meet there, so do not search */
  w->history[l] = r.history, w->springs[l] = r.springs;
  const double ceiling = w->ceiling[l] = r.response[FROZEN] ? 0 : p->ceiling;
  FOR(m, NZ) w->z[m][l] = r.z[m], change[m] = r.z[m] - r.last[m];
  FOR(i, p->size) {
    double x = r.x[i];
    if (guess == PREDICTED && r.sensitivity && !(w->options->frozen >> p->kind[i] & 1))
      UNROLL(m, NZ) x -= r.sensitivity[i * NZ + m] * change[m];
    if (guess == AFFINE && p->kind[i] == FLUCTUATION) x = 0;
    if (CRACKS) w->lower[i][l] = r.committed[i];
    if (CRACKS && !ceiling && p->kind[i] == DAMAGE) x = r.committed[i];
    w->x[i][l] = bounded(p, i) ? fmax(fmin(x, ceiling), r.committed[i]) : x;
  }
}

static void store(const Problem *p, const Work *w, int l, Row r) {
  double peak = BONDS ? w->bond_damage[l] : 0;
  FOR(i, p->size) {
    r.x[i] = w->x[i][l];
    if (bounded(p, i) && r.x[i] > peak) peak = r.x[i];
  }
  FOR(m, NZ) r.last[m] = r.z[m];
  FOR(i, TANGENT) r.response[i] = w->mean[i][l];
  r.response[DISSIPATION] = w->surface[l], r.response[CRACK_AREA] = w->area[l];
  if (!REDUCED) r.response[MAX_DAMAGE] = peak;
  if (BONDS) r.response[DEBONDING] = w->debonding[l];
  FOR(k, HISTORY ? PLASTIC : 0) r.response[PLASTIC_WORK + k] = w->plastic[k][l];
}

/* ---- Points that go on as they were: no residual at all ---- */

/* Under a growing load the tangent errs by the square of the way. Micro damage that stops or starts
 * growing changes the tangent by four times its own value, so it shortens that way. */
static int coasts(const Options *o, Row r) {
  if (!o->coast || o->frozen || NONQUADRATIC || !r.anchor[0] || r.response[STATUS] != CONVERGED)
    return 0;
  double strain = 1e-300, along = 0, moved = 0;
  FOR(m, S) {
    const double own = r.anchor[m] - identity(m), change = r.z[m] - r.anchor[m];
    strain += own * own, along += change * own, moved += change * change;
  }
  along /= strain;
  return fabs(along) <= o->coast && fabs(along) * 4 * r.response[MAX_DAMAGE] <= o->drift &&
         moved / strain - along * along <= o->drift * o->drift &&
         fabs(r.z[S] - r.anchor[S]) <= o->drift * (1 - r.z[S]);
}

static void coast(const Problem *p, const Points *pts, Work *w, const long *batch, int count) {
  FOR(l, W) load(p, w, l, row_of(pts, batch[l < count ? l : 0]), PREDICTED);
  const vec surface = quadratic_form(p, p->crack, w->x), area = quadratic_form(p, p->area, w->x);
  FOR(l, count) {
    Row r = row_of(pts, batch[l]);
    extrapolate(r, r.response);
    r.response[ENERGY] += r.response[DISSIPATION] - surface[l];
    r.response[DISSIPATION] = surface[l], r.response[CRACK_AREA] = area[l];
    FOR(i, p->size) r.x[i] = w->x[i][l];
    FOR(m, NZ) r.last[m] = r.z[m];
  }
}

/* ---- Points that have hardly moved: one residual, and the old tangent ---- */

static void check_predictions(const Problem *p, const Points *pts, Work *w, const long *batch,
                              int count) {
  FOR(l, W) load(p, w, l, row_of(pts, batch[l < count ? l : 0]), PREDICTED);
  assemble(p, w, 0);
  vec square = ZERO;
  FOR(i, p->size)
    if (p->kind[i] != HELD) {
      vec step = gradient_step(p, w, i);
      square += step * step * p->diagonal[i];
      w->residual[i] = step * p->diagonal[i];
    }
  /* The diagonal overrates the stiffness of smooth errors, hence the margin. */
  mask good =
      finite_lanes(w->potential) & (mask)(square <= energy_scale(p, w, w->options->tolerance / 30));
  w->area += quadratic_form(p, p->area, w->x);
  FOR(l, count) {
    Row r = row_of(pts, batch[l]);
    r.response[COST] += CHEAP_COST;
    if (!good[l]) continue;
    store(p, w, l, r);
    FOR(i, p->size)
      UNROLL(m, NZ) r.response[FLUX + m] -= r.sensitivity[i * NZ + m] * w->residual[i][l];
    r.response[UNCERTAINTY] = 0, r.response[STATUS] = CONVERGED;
  }
}

/* ---- Newton's method ---- */

/* Descent has stopped for good below this decrement: at a kink, or in the energy's round-off. */
INLINE vec stall_scale(const Problem *p, const Work *w) {
  return energy_scale(p, w, w->options->stall) + 4 * ROUND_OFF * p->stiffness;
}

/* Take the last step, condense it and the unknowns into the answer, and store the lanes. */
static void finish(const Problem *p, const Points *pts, Work *w, Lane *lane, mask done) {
  const Options *o = w->options;
  vec flux[NZ] = {0}, schur[NZ][NZ] = {0};
  if (o->tangent) {
    if (ITERATIVE)
      FOR(l, W)
        if (done[l]) {
          const float *old = row_of(pts, lane[l].point).sensitivity;
          FOR(i, p->size * NZ) w->sensitivity[i][l] = old ? old[i] : 0;
        }
    const Goal goal = {done, o->forcing * o->forcing, ZERO};
    const vec *left = linear_sensitivity(p, w, &goal), *X = w->sensitivity;
    FOR(i, p->size)
      UNROLL(m, NZ)
        UNROLL(n, NZ)
          if (n <= m) {
            schur[m][n] += w->coupling[i * NZ + m] * X[i * NZ + n];
            if (ITERATIVE) schur[m][n] += X[i * NZ + m] * left[i * NZ + n];
          }
  }
  FOR(i, p->size) {
    vec next = pick(done, project(p, w, i, w->x[i] - w->step[i]), w->x[i]);
    UNROLL(m, NZ) flux[m] += w->coupling[i * NZ + m] * (next - w->x[i]);
    w->x[i] = next;
  }
  const vec surface = quadratic_form(p, p->crack, w->x) + w->remainder;
  w->area += quadratic_form(p, p->area, w->x);
  const vec strict = energy_scale(p, w, o->tolerance), stall = stall_scale(p, w);
  FOR(l, W)
    if (done[l]) {
      Row r = row_of(pts, lane[l].point);
      const double decrement = lane[l].decrement;
      store(p, w, l, r);
      r.response[ENERGY] += w->surface[l] - surface[l] - decrement / 2;
      r.response[DISSIPATION] = surface[l];
      FOR(m, NZ) r.response[FLUX + m] += flux[m][l];
      r.response[UNCERTAINTY] = decrement;
      r.response[STATUS] = decrement <= (lane[l].stalls ? stall : strict)[l] ? CONVERGED : PENDING;
      if (w->unsolved[l]) r.response[STATUS] = FAILED;
      if (lane[l].unstable) r.response[UNSTABLE] = 1;
      const int exact = o->tangent && !o->frozen && !w->shift[l] && !w->repaired && !w->unsolved[l];
      FOR(m, NZ) r.anchor[m] = exact ? r.z[m] : 0;
      if (o->tangent) {
        FOR(m, NZ)
          FOR(n, NZ)
            r.response[TANGENT + m * NZ + n] =
                w->mean[TANGENT + m * NZ + n][l] - (n <= m ? schur[m][n] : schur[n][m])[l];
        if (r.sensitivity)
          FOR(i, p->size * NZ) r.sensitivity[i] = w->sensitivity[i][l];
      }
      lane[l].point = -1;
    }
}

/* Decide what a lane does after a linear solve. Returns whether it has its answer. */
static int judge(const Problem *p, Work *w, Lane *lane, int l) {
  const Options *o = w->options;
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
  /* A minimum can sit on a kink. An element that is pressed flat also stops descent, out of
   * balance. */
  if (lane->stalls >= STALLS) return !(damped && lane->walled) && decrement <= stall_scale(p, w)[l];
  return !w->shift[l] && !w->repaired && !lane->stalls &&
         decrement <= energy_scale(p, w, o->one_step)[l];
}

static void give_up(const Points *pts, Lane *lane) {
  row_of(pts, lane->point).response[STATUS] = FAILED;
  lane->point = -1;
}

/* Look at the lanes that are `done` but may be unstable. Returns those that must iterate again. */
static mask examine(const Problem *p, Work *w, Lane *lane, mask done) {
  const Options *o = w->options;
  mask suspect = {0}, unknown = {0};
  if (o->stability == IGNORE || o->frozen) return suspect;
  FOR(l, W) {
    if (!done[l] || lane[l].examined >= EXAMINATIONS || w->z[S][l] > o->crack_core) continue;
    suspect[l] = -(w->shift[l] || w->repaired);
    unknown[l] = -(ITERATIVE && o->probe && !w->shift[l]);
  }
  if (any(unknown)) suspect |= find_indefinite(p, w, unknown);
  if (!any(suspect)) return suspect;

  const vec shift = w->shift;
  const mask found = leave_unstable(p, w, lane, suspect);
  FOR(l, W) {
    if (!suspect[l]) continue;
    Lane *a = lane + l;
    a->unstable |= found[l] != 0, a->waiting = 0;
    if (found[l] && o->stability == FOLLOW) {
      a->stalls = a->unshifted = 0, w->shift[l] = 0;
      if (++a->examined == EXAMINATIONS) a->iteration = o->iterations;
    } else {
      a->examined = EXAMINATIONS, w->shift[l] = shift[l];
    }
  }
  return suspect;
}

/* A short step of a cell that flows is taken unseen, and the next assembly checks it. That saves a
 * pass over the laws, which cost as much as the factor. Returns the lanes that must search. */
static mask step_unseen(const Problem *p, Work *w, Lane *lane, mask searching) {
  const vec limit = energy_scale(p, w, UNSEEN), noise = energy_noise(p, w);
  mask taken = {0};
  FOR(l, W) {
    Lane *a = lane + l;
    if (!searching[l]) continue;
    a->careful |= a->before && w->potential[l] > a->before;
    taken[l] = -(!a->careful && !w->shift[l] && a->decrement < limit[l] && !w->z[S][l]);
    a->before = taken[l] ? w->potential[l] + noise[l] : 0;
    a->stalls += taken[l] && a->decrement < 4 * noise[l];
  }
  FOR(i, any(taken) ? p->size : 0) w->x[i] -= pick(taken, w->step[i], ZERO);
  return searching & ~taken;
}

static void iterate(const Problem *p, const Points *pts, Work *w, Lane *lane) {
  const Options *o = w->options;
  const Settle settle = SINGLE && !ITERATIVE && !lane->alternating ? settle_window : 0;
  mask frozen = {0}, active = {0}, done = {0}, fresh = {0}, searching = {0};
  if (settle && !lane->iteration) assemble(p, w, 0), settle(p, w);
  assemble(p, w, 1);
  FOR(l, W) {
    Lane *a = lane + l;
    frozen[l] = o->frozen | 1 << HELD | !w->ceiling[l] << DAMAGE;
    if (a->alternating) frozen[l] |= 1 << (a->sweeps % 2 ? FLUCTUATION : DAMAGE);
    active[l] = -(a->point >= 0 && !(ITERATIVE && a->waiting) && isfinite(w->potential[l]));
  }
  vec decrement;
  w->unsolved = (mask){0};
  const mask indefinite = find_step(p, w, lane, frozen, active, &decrement);
  if (interrupted(w)) return;

  int busy = 0;
  FOR(l, W) {
    Lane *a = lane + l;
    if (a->point < 0) continue;
    Row r = row_of(pts, a->point);
    if (!a->waiting) r.response[COST] += 1;
    if (a->waiting) {
      done[l] = -1;
    } else if (a->iteration++ >= o->iterations || w->unsolved[l]) {
      give_up(pts, a);
    } else if (!active[l] && ++a->guess > AFFINE) {
      give_up(pts, a);
    } else if (!active[l]) {
      load(p, w, l, r, a->guess), a->careful = 1;
    } else if (indefinite[l] || !isfinite(decrement[l])) {
      raise_shift(w, a, l);
      if (w->shift[l] > MAX_SHIFT) give_up(pts, a);
    } else {
      a->decrement = decrement[l];
      a->waiting = judge(p, w, a, l);
      done[l] = fresh[l] = -a->waiting, searching[l] = ~done[l];
    }
    busy |= a->point >= 0 && !a->waiting;
  }

  /* An examination overwrites the assembly, so the other lanes finish in the next iteration. */
  const vec potential = w->potential;
  if (any(examine(p, w, lane, fresh))) {
    w->potential = potential;
  } else if (any(done) && !(ITERATIVE && o->tangent && busy)) {
    /* Iterative sensitivities cost more than a Newton step, so those lanes wait for each other. */
    finish(p, pts, w, lane, done);
  }
  if (HISTORY && !CRACKS) searching = step_unseen(p, w, lane, searching);
  line_search(p, w, lane, searching, settle);
}

static void prepare(const Problem *p, Work *w, void *buffer) {
  carve(p, w, buffer);
  FOR(i, p->size) w->x[i] = w->lower[i] = w->step[i] = ZERO;
}

void solve_points(const Problem *p, const Options *o, const Points *pts, void *buffer) {
  Work work = {.options = o, .clock = &(Clock){0}}, *w = &work;
  Lane lane[W];
  long batch[W];
  int count = 0;
  prepare(p, w, buffer);
  FOR(k, REDUCED ? pts->count : 0) {
    if (coasts(o, row_of(pts, k))) batch[count++] = k;
    if (count == W || (count && k == pts->count - 1)) coast(p, pts, w, batch, count), count = 0;
  }
  FOR(k, pts->count) {
    Row r = row_of(pts, k);
    r.response[COST] = 0;
    if (!o->frozen && !solved(r) && r.sensitivity && within(r.z, r.anchor, NEARBY))
      batch[count++] = k;
    if (count == W || (count && k == pts->count - 1)) {
      check_predictions(p, pts, w, batch, count);
      if (interrupted(w)) return;
      count = 0;
    }
  }

  FOR(l, W) lane[l] = (Lane){.point = -1};
  for (long next = 0; !interrupted(w);) {
    int busy = 0;
    FOR(l, W) busy |= lane[l].point >= 0;
    const int refill = !(ITERATIVE && o->tangent && busy);
    FOR(l, W) {
      if (lane[l].point >= 0) continue;
      while (next < pts->count && solved(row_of(pts, next))) next++;
      w->shift[l] = 0;
      if (refill && next < pts->count) {
        lane[l] = (Lane){.point = next, .alternating = CRACKS && o->alternate && !o->frozen};
        load(p, w, l, row_of(pts, next++), PREDICTED);
        busy = 1;
      }
    }
    if (!busy) return;
    iterate(p, pts, w, lane);
  }
}

void advance_points(const Problem *p, const Points *pts, void *buffer) {
  Work work = {.advances = 1}, *w = &work;
  prepare(p, w, buffer);
  for (long first = 0; (HISTORY || MEAN_DILATATION) && first < pts->count; first += W) {
    FOR(l, W) {
      const Row r = row_of(pts, first + l < pts->count ? first + l : first);
      w->history[l] = r.history;
      FOR(m, NZ) w->z[m][l] = r.z[m];
      FOR(i, p->size) w->x[i][l] = r.x[i];
    }
    assemble(p, w, 0);
  }
}

void probe_points(const Problem *p, const Options *o, const Points *pts, void *buffer,
                  char *definite) {
  Work work = {.options = o, .clock = &(Clock){0}}, *w = &work;
  prepare(p, w, buffer);
  for (long first = 0; first < pts->count; first += W) {
    FOR(l, W) load(p, w, l, row_of(pts, first + l < pts->count ? first + l : first), PREDICTED);
    assemble(p, w, 1);
    FOR(i, p->size) w->free[i] = movable(p, i, (mask){0} | 1 << HELD | 1 << DAMAGE);
    w->unsolved = ~finite_lanes(w->potential);
    const mask bad = find_indefinite(p, w, ~w->unsolved);
    FOR(l, W)
      if (first + l < pts->count) definite[first + l] = !bad[l] && !w->unsolved[l];
  }
}
