/* See descent.h. */
#include "descent.h"

#include "assemble.h"
#include "linear.h"

#define SWEEPS 8 /* of the projections that predict the active set */

/* Backtracking would stop at each point that a reduced model's penalty newly meets. So these first
 * steps need only descend without the penalty. */
#define TRUSTED_STEPS (REDUCED && CRACKS ? 8 : 0)

/* The damage of a node; of a reduced model, any coefficient. */
INLINE long damage_of(long node) { return node * NB + NB - 1; }

void assemble(const Problem *p, Work *w, int tangent) {
  memset(w->mean, 0, (tangent ? LAW_SIZE : TANGENT) * sizeof(vec));
  memset(w->residual, 0, p->size * sizeof(vec));
  if (tangent) {
    memset(w->matrix, 0, p->blocks * BLOCK * sizeof(vec));
    memset(w->coupling, 0, p->size * NZ * sizeof(vec));
  }
  w->surface = w->remainder = w->area = w->potential = ZERO;
  if (CRACKS) {
    FOR(b, p->blocks) {
      const long i = damage_of(p->block_row[b]), j = damage_of(p->block_column[b]);
      w->residual[i] += p->crack[b] * w->x[j];
      if (i != j) w->residual[j] += p->crack[b] * w->x[i];
      if (tangent) w->matrix[b * BLOCK + BLOCK - 1] = splat(p->crack[b]);
    }
    w->surface = dot(p->size, w->x, w->residual) / 2;
  }
  add_groups(p, w, tangent);
#if BONDS
  add_bonds(p, w, tangent);
#endif
  w->surface += w->remainder;
  w->potential += w->mean[ENERGY] + w->surface;
}

vec quadratic_form(const Problem *p, const double *hessian, const vec *x) {
  vec sum = ZERO;
  FOR(b, CRACKS ? p->blocks : 0) {
    const long i = damage_of(p->block_row[b]), j = damage_of(p->block_column[b]);
    sum += hessian[b] * (i == j ? 0.5 : 1) * x[i] * x[j];
  }
  return sum;
}

/* Take from w->free the damage that will end on a bound, and put its step into `lift`.
 *
 * The residual's sign cannot tell: beside a crack the damage sits on its bound with next to no
 * residual, and a step that is clipped there barely descends. So the quadratic model is first
 * minimised in the damage alone, by accelerated projections. `plain` lanes keep the first sweep. */
static void predict_bounds(const Problem *p, Work *w, mask plain, vec *lift) {
  const long nodes = p->size / NB;
  vec *scale = w->spare[1], *ahead = scale + nodes, *force = w->spare[2];
  mask *inside = (mask *)(force + nodes);
  long count = 0;
  FOR(a, nodes) scale[a] = splat(1e-12 * p->diagonal[damage_of(a)]), ahead[a] = ZERO;
  FOR(b, p->blocks) {
    const long i = p->block_row[b], j = p->block_column[b];
    if (outside(w, i) || outside(w, j)) continue;
    const vec entry = w->damage_entry[count] = w->matrix[b * BLOCK + BLOCK - 1];
    w->damage_block[count++] = b;
    scale[i] += vabs(entry);
    if (i != j) scale[j] += vabs(entry);
  }
  FOR(sweep, SWEEPS) {
    FOR(a, nodes) force[a] = w->residual[damage_of(a)];
    FOR(e, sweep ? count : 0) {
      const long i = p->block_row[w->damage_block[e]], j = p->block_column[w->damage_block[e]];
      force[i] -= w->damage_entry[e] * ahead[j];
      if (i != j) force[j] -= w->damage_entry[e] * ahead[i];
    }
    const mask going = sweep ? ~plain : ~(mask){0};
    FOR(a, nodes) {
      if (outside(w, a)) continue;
      const long i = damage_of(a);
      const vec target = w->x[i] - ahead[a] - force[a] / scale[a];
      const vec allowed = project(p, w, i, target);
      const vec step = pick(going & w->free[i], w->x[i] - allowed, lift[i]);
      inside[a] = (going & (mask)(allowed == target)) | (~going & inside[a]);
      ahead[a] = step + sweep / (sweep + 3.0) * (step - lift[i]);
      lift[i] = step;
    }
  }
  FOR(a, nodes) {
    if (outside(w, a)) continue;
    lift[damage_of(a)] = pick(inside[a], ZERO, lift[damage_of(a)]);
    w->free[damage_of(a)] &= inside[a];
  }
}

mask find_step(const Problem *p, Work *w, const Lane *lane, mask frozen, mask active,
               vec *decrement) {
  vec *lift = w->spare[0], *load = w->residual;
  mask lifted = {0}, plain = {0};
  FOR(i, p->size) w->free[i] = outside(w, i / NB) ? (mask){0} : movable(p, i, frozen);
  if (CRACKS && !REDUCED) {
    FOR(l, W) plain[l] = -(lane[l].stalls % 2); /* a prediction that stalled is not repeated */
    memset(lift, 0, p->size * sizeof(vec));
    predict_bounds(p, w, plain, lift);
    FOR(i, p->size) lifted |= active & (mask)(lift[i] != 0);
  }
  if (any(lifted)) {
    multiply(p, w, lift, load = w->spare[1]);
    FOR(i, p->size) load[i] = w->residual[i] - pick(plain, ZERO, load[i]);
  }

  const double forcing = w->options->forcing, tolerance = w->options->tolerance;
  mask indefinite = any(active) ? linear_prepare(p, w) : active;
  Goal goal = {active & ~indefinite, forcing * forcing, ZERO};
  goal.absolute = goal.relative * tolerance * tolerance * vabs(w->potential);
  indefinite |= linear_solve(p, w, &goal, load, w->step);

  vec sum = ZERO, bound = ZERO;
  FOR(i, p->size) {
    if (outside(w, i / NB)) continue;
    if (any(lifted)) {
      bound += w->step[i] * load[i] + vabs(lift[i] * w->residual[i]);
      w->step[i] += pick(active, lift[i], ZERO);
    }
    sum += w->step[i] * w->residual[i];
  }
  /* The bounds' share of a step can cancel the rest's, which must not pass for convergence. */
  *decrement = pick(lifted & (mask)(sum < bound / 4), bound / 4, sum);
  return indefinite;
}

void raise_shift(Work *w, Lane *lane, int l) {
  const double first = fmax(lane->shift_needed / 10, FIRST_SHIFT);
  w->shift[l] = lane->shift_needed = w->shift[l] ? SHIFT_UP * w->shift[l] : first;
}

/* The shift for the next step, after one that was cut so often. */
static double adapted_shift(double shift, int cuts) {
  if (cuts == BACKTRACKS) return fmax(100 * shift, RESCUE_SHIFT);
  if (cuts > 2) return SINGLE ? fmax(4 * shift, RESCUE_SHIFT) : 4 * shift;
  if (cuts == 0) return shift > MIN_SHIFT ? shift / SHIFT_DOWN : 0;
  return shift;
}

void line_search(const Problem *p, Work *w, Lane *lane, mask searching, Settle settle) {
  const vec before = w->potential, noise = energy_noise(p, w);
  vec length = splat(1);
  memcpy(w->start, w->x, p->size * sizeof(vec));
  for (int trial = 0; any(searching) && !interrupted(w); trial++) {
    FOR(i, p->size) {
      vec next = trial < BACKTRACKS ? w->start[i] - length * w->step[i] : w->start[i];
      w->x[i] = pick(searching, project(p, w, i, next), w->x[i]);
    }
    if (trial < BACKTRACKS) assemble(p, w, 0);
    if (settle && trial < SETTLED_TRIALS) settle(p, w);
    FOR(l, W) {
      if (!searching[l]) continue;
      const double gain = before[l] - w->potential[l], expected = length[l] * lane[l].decrement;
      const int trusted = lane[l].iteration <= TRUSTED_STEPS && !w->shift[l] && isfinite(gain) &&
                          w->mean[ENERGY][l] + w->surface[l] <= before[l];
      /* A step that promises more than round-off must show some, or two steps could cycle. */
      const double wanted = fmax(ARMIJO * expected, fmin(expected / 4, 2 * noise[l])) - noise[l];
      if (trial < BACKTRACKS && !trusted && !(gain >= wanted)) {
        lane[l].walled = !isfinite(gain);
        continue;
      }
      searching[l] = 0;
      w->shift[l] = adapted_shift(w->shift[l], trial);
      lane[l].stalls += trial >= MANY_CUTS || lane[l].decrement < 4 * noise[l];
    }
    length *= SHORTER;
  }
}
