/* The parts of one descent step: the energy, the bounds, the Newton step, and the line search. */

#define MIN_SHIFT 1e-8
#define ROUND_OFF 1e-15 /* of an energy, relative to the stiffness */
#define BACKTRACKS 12
#define RELAXED_TRIALS 3 /* shorter steps than these are too nearly linear to need a window */

typedef struct {
  long point; /* negative if the lane is idle */
  int iteration, guess, alternating, sweeps, calm, stalls, unshifted, waiting;
  int walled; /* whether the last trial that was refused had no finite energy */
  double decrement, shift_needed;
} Lane;

static void assemble(const Problem *p, Work *w, int tangent) {
  memset(w->mean, 0, (tangent ? LAW_SIZE : TANGENT) * sizeof(vec));
  memset(w->residual, 0, p->size * sizeof(vec));
  if (tangent) {
    memset(w->matrix, 0, p->blocks * BLOCK * sizeof(vec));
    memset(w->coupling, 0, p->size * NZ * sizeof(vec));
  }
  w->surface = w->potential = ZERO;
  if (CRACKS) {
    FOR(b, p->blocks) {
      const long i = p->block_row[b] * NB + NB - 1, j = p->block_column[b] * NB + NB - 1;
      w->residual[i] += p->crack[b] * w->x[j];
      if (i != j) w->residual[j] += p->crack[b] * w->x[i];
      if (tangent) w->matrix[b * BLOCK + BLOCK - 1] = splat(p->crack[b]);
    }
    FOR(i, p->size) w->surface += w->x[i] * w->residual[i] / 2;
  }
  add_groups(p, w, tangent);
  w->potential += w->mean[ENERGY] + w->surface;
}

INLINE int bounded(const Problem *p, long i) { return BOUNDED && CRACKS && p->kind[i] == DAMAGE; }

INLINE vec project(const Problem *p, const Work *w, long i, vec x) {
  return bounded(p, i) ? vmin(vmax(x, w->lower[i]), splat(1)) : x;
}

/* The step of a scaled gradient method; zero where a bound carries the residual. */
INLINE vec gradient_step(const Problem *p, const Work *w, long i) {
  return w->x[i] - project(p, w, i, w->x[i] - w->residual[i] / p->diagonal[i]);
}

INLINE mask movable(const Problem *p, long i, mask frozen) {
  return (mask)((frozen & (1 << p->kind[i])) == 0);
}

/* An unknown is on its bound if a gradient step would take it there. */
static void find_free(const Problem *p, Work *w, mask frozen) {
  FOR(i, p->size) {
    w->free[i] = movable(p, i, frozen);
    if (SINGLE && w->local && !w->inside[i / NB]) w->free[i][0] = 0;
    if (!bounded(p, i)) continue;
    vec next = w->x[i] - w->residual[i] / p->diagonal[i];
    w->free[i] &= (mask)(next >= w->lower[i]) & (mask)(next <= 1);
  }
}

INLINE vec energy_scale(const Problem *p, const Work *w, double tolerance) {
  return tolerance * tolerance * vabs(w->potential) + 1e-27 * p->stiffness;
}

/* Descent has stopped for good below this decrement: at a kink, or in the energy's round-off. */
INLINE vec stall_scale(const Problem *p, const Options *o, const Work *w) {
  return energy_scale(p, w, o->stall) + 4 * ROUND_OFF * p->stiffness;
}

/* The Newton step and its decrement. Returns the lanes whose matrix is indefinite. */
static mask find_step(const Problem *p, const Options *o, Work *w, mask frozen, mask active,
                      vec *decrement) {
  find_free(p, w, frozen);
  const mask indefinite = solve_step(p, o, w, active);
  vec sum = ZERO;
  FOR(i, p->size) {
    if (SINGLE && w->local && !w->inside[i / NB]) continue;
    if (bounded(p, i))
      w->step[i] = pick(w->free[i] | ~movable(p, i, frozen), w->step[i], gradient_step(p, w, i));
    sum += w->step[i] * w->residual[i];
  }
  *decrement = sum;
  return indefinite;
}

static void raise_shift(Work *w, Lane *lane, int l) {
  const double first = fmax(lane->shift_needed / 10, 100 * MIN_SHIFT);
  w->shift[l] = lane->shift_needed = w->shift[l] ? 6 * w->shift[l] : first;
}

#if SINGLE
static void relax_window(const Problem *p, const Options *o, Work *w);
#endif

static void line_search(const Problem *p, const Options *o, Work *w, Lane *lane, mask searching) {
  const vec before = w->potential, noise = ROUND_OFF * p->stiffness + 1e-14 * vabs(before);
  vec length = splat(1);
  memcpy(w->start, w->x, p->size * sizeof(vec));
  for (int trial = 0; any(searching); trial++) {
    FOR(i, p->size) {
      vec next = trial < BACKTRACKS ? w->start[i] - length * w->step[i] : w->start[i];
      w->x[i] = pick(searching, project(p, w, i, next), w->x[i]);
    }
    if (trial < BACKTRACKS) assemble(p, w, 0);
#if SINGLE
    if (trial < RELAXED_TRIALS && !w->local && !lane->alternating) relax_window(p, o, w);
#endif
    FOR(l, W) if (searching[l]) {
      const double gain = before[l] - w->potential[l], expected = length[l] * lane[l].decrement;
      const int trusted = lane[l].iteration <= TRUSTED_STEPS && !w->shift[l] && isfinite(gain);
      /* A step that promises more than round-off must show some, or two steps could cycle. */
      const double wanted = fmax(1e-4 * expected, fmin(expected / 4, 2 * noise[l])) - noise[l];
      if (trial < BACKTRACKS && !trusted && !(gain >= wanted)) {
        lane[l].walled = !isfinite(gain);
        continue;
      }
      searching[l] = 0;
      if (trial == BACKTRACKS) {
        w->shift[l] = fmax(100 * w->shift[l], 1e-4);
      } else if (trial > 2) {
        w->shift[l] = SINGLE ? fmax(4 * w->shift[l], 1e-4) : 4 * w->shift[l];
      } else if (trial == 0) {
        w->shift[l] = w->shift[l] > MIN_SHIFT ? w->shift[l] / 3 : 0;
      }
      lane[l].stalls += trial >= 4 || lane[l].decrement < 4 * noise[l];
    }
    length *= 0.4;
  }
}
